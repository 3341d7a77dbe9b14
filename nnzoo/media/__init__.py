"""Reading and writing images and video."""

MOTION_JPEG = (".mjpeg", ".mjpg")  # the suffixes of a video that Pillow would take for one JPEG
