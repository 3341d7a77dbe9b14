"""What a file's suffix says of a video. It needs no FFmpeg, so a command can ask before it starts."""

from nnzoo.media import MOTION_JPEG

VIDEO_SUFFIXES = (
    *MOTION_JPEG,
    *(".264", ".265", ".3g2", ".3gp", ".asf", ".avi", ".divx", ".dv", ".f4v", ".flv", ".h264", ".h265"),
    *(".hevc", ".ivf", ".m1v", ".m2t", ".m2ts", ".m2v", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg"),
    *(".mts", ".mxf", ".nut", ".ogv", ".qt", ".rm", ".rmvb", ".tod", ".ts", ".vob", ".webm", ".wmv", ".y4m"),
)
CLIP_SUFFIXES = (*VIDEO_SUFFIXES, ".apng", ".gif", ".webp")  # with the animations that can be written
LOSSLESS_SUFFIXES = (".mkv", ".y4m", ".apng", ".webp")  # of those, as they are written
