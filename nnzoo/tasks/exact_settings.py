"""Whether the settings of `compress` ask for exact samples, and whether they agree."""

from collections.abc import Callable, Sequence

from nnzoo.support.errors import UsageError
from nnzoo.tasks.models import ModelHandle
from nnzoo.tasks.sample_streams import checked_max_error


def exact_bound(
    model: ModelHandle | None,
    lossless: bool | None,
    max_error: int | None,
    lossy_settings: Sequence[str],
    spelled: Callable[[str], str] = str,
) -> int | None:
    """The most by which a sample may be off; None if a lossy codec is to run.

    `lossy_settings` names those that are set, and `spelled` gives a setting's name as the user wrote it.
    Raises UsageError if they contradict each other.
    """
    bound = None if max_error is None else checked_max_error(max_error)
    has_exact_model = model is not None and (model.is_jpeg_codec or model.is_sample_codec)
    if not (lossless or bound is not None or has_exact_model):
        return None
    if lossless and bound:
        raise UsageError(f"give only one of {spelled('lossless')} and {spelled('max_error')}")
    name = model and getattr(model.given, "architecture", model.given)
    asked = (
        spelled("lossless") if lossless else f"the model {name}" if bound is None else spelled("max_error")
    )
    if model and not has_exact_model:
        raise UsageError(f"{asked} takes no model but a tiny_lossless or a tiny_jpeg. Leave one out.")
    if model and model.is_jpeg_codec:
        asked = f"{name} keeps a JPEG's very bytes, and"
        lossy_settings = [*lossy_settings, "max_error"] if bound else lossy_settings
    for setting in [*lossy_settings, "no_lossless"] if lossless is False else lossy_settings:
        word = "lossless=False" if spelled(setting) == "no_lossless" else spelled(setting)
        raise UsageError(f"{asked} takes no {word}. Leave one out.")
    return bound or 0
