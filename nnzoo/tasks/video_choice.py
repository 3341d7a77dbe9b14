"""Which coder a clip gets: a video codec such as `tiny-video`, or the papers' coder."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from nnzoo.support.errors import UsageError, check_choice
from nnzoo.tasks.models import ModelHandle, handle_of
from nnzoo.video.schemes import DEFAULT_SCHEME, SCHEMES, SETTINGS

DEFAULT_MODEL = "tiny-video"
OWN_SETTINGS = ("bitrate", "low_delay", "key_interval", "post_filter", "preset")  # of a video codec
PAPERS_SETTINGS = {*SETTINGS, "code_bits", "mean_bits", "entropy"} - {"model"}
SHARED_SETTINGS = ("model", "quality", "bpp", "psnr", "fps", "show_progress")


class VideoChoice(NamedTuple):
    """A model, and the scheme under which it codes. A video codec has none."""

    model: ModelHandle
    scheme: str | None


def choose_video_coder(
    scheme: str | None, settings: Mapping[str, Any], usual_scheme: str | None = None
) -> VideoChoice:
    """The papers' coder for a scheme, a setting or a model of theirs, and otherwise a video codec.

    Where nothing that is given belongs to either, `usual_scheme` decides. A mixture is a UsageError.
    """
    model = None if settings.get("model") is None else handle_of(settings["model"])
    own = sorted(settings.keys() & set(OWN_SETTINGS))
    papers = ["scheme"] if scheme is not None else sorted(settings.keys() & PAPERS_SETTINGS)
    if model and model.is_video_codec:
        if papers:
            raise UsageError(f"{_flag(papers[0])} is for the papers' coder, not this model. Leave one out.")
    elif model or papers or (usual_scheme and not own):
        if own:
            raise UsageError(f"{_flag(own[0])} is for tiny-video, not the papers' coder. Leave one out.")
        scheme = scheme or DEFAULT_SCHEME
        check_choice("scheme", scheme, SCHEMES)
        return VideoChoice(model or handle_of(SCHEMES[scheme].model), scheme)
    for name in settings:
        check_choice("setting", name, (*SHARED_SETTINGS, *OWN_SETTINGS, *PAPERS_SETTINGS))
    return VideoChoice(model or handle_of(DEFAULT_MODEL), None)


def _flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"
