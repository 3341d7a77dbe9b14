"""Whether a stream of samples decodes, and holds its original: exactly, or within its bound."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.container import open_stream
from nnzoo.media.images.files import is_animated
from nnzoo.media.images.metadata_writing import FIELDS
from nnzoo.media.images.sample_files import is_npy, is_tiff
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.media.images.stored_pictures import in_grey, picture_of, save_stored
from nnzoo.media.images.stored_reading import as_stored
from nnzoo.metrics.quality import peak_of, psnr_of_mse
from nnzoo.support.notices import muted
from nnzoo.tasks.models import ModelLike
from nnzoo.tasks.sample_streams import read_sample_stream
from nnzoo.tasks.verifying import Match, Verdict, mismatch, remarks_in, writes_same_bytes

_SAMPLES_AT_ONCE = 1 << 20
_MOST_COPIED_BYTES = 1 << 27  # of samples that stay in memory, to write their file and compare its bytes


def verify_samples(stream: Path, original: Path | None, model: ModelLike | None, salvage: bool) -> Verdict:
    """As `verify_image`."""
    with open_stream(stream) as reader:
        decoded, bound = read_sample_stream(reader, model)
    if original is None:
        return Verdict(max_error=bound or None)
    # The samples wait on the disk, so that they are never in memory beside a large original.
    with tempfile.TemporaryFile() as samples:
        samples.writelines(each.samples.reshape(-1).view(np.uint8).data for each in decoded.arrays)
        samples.seek(0)
        if not _is_small(decoded):
            decoded = replace(decoded, arrays=[_blank(each) for each in decoded.arrays])
        return _compare(stream, original, decoded, samples, bound, salvage)


def _is_small(image: StoredImage) -> bool:
    return sum(each.samples.nbytes for each in image.arrays) <= _MOST_COPIED_BYTES


def _blank(array: StoredArray) -> StoredArray:
    """Of the same shape and type, in no memory."""
    return replace(array, samples=np.broadcast_to(np.zeros((), array.samples.dtype), array.samples.shape))


def _compare(
    stream: Path, original: Path, decoded: StoredImage, samples: IO[bytes], bound: int, salvage: bool
) -> Verdict:
    """`samples` holds those of the arrays of `decoded`, in C order."""
    with muted() as warnings:
        whole = as_stored(original, salvage)
    if not (is_npy(original) or is_tiff(original)) and is_animated(original):
        raise mismatch(stream, original, "it has only one of its frames")
    wanted, lost = whole, list(whole.losses)
    if _is_made_grey(whole, decoded):
        wanted = in_grey(whole)
        colours = picture_of(whole).array
        lost += [] if (colours == colours[0]).all() else ["colour"]
    if _described(wanted) != _described(decoded):
        raise mismatch(
            stream, original, f"it is {_described(decoded)}, and the original is {_described(wanted)}"
        )

    worst, squares = 0, 0
    for one, other in zip(wanted.arrays, decoded.arrays, strict=True):
        largest, total = _errors(one.samples, samples, other.samples.dtype)
        worst, squares = max(worst, largest), squares + total
    if worst > bound:
        reason = f"a sample is off by {worst}, past its bound of {bound}"
        raise mismatch(stream, original, reason if bound else "it is lossless, and its samples differ")
    if difference := _other_metadata(wanted, decoded):
        raise mismatch(stream, original, difference)

    count = sum(each.samples.size for each in wanted.arrays)
    psnr = psnr_of_mse(squares / max(count, 1), peak_of(wanted.arrays[0].samples) if worst else 255)
    match = Match.LOSSY if "colour" in lost else Match.BOUNDED if worst else Match.SAMPLES
    may_be_same = match == Match.SAMPLES and _is_small(decoded)
    if may_be_same and writes_same_bytes(lambda to: save_stored(decoded, to, to), original):
        return Verdict(Match.BYTES, psnr)
    lost += [FIELDS[name] for name in whole.metadata if name not in decoded.metadata]
    lost += ["tags"] if _packed(whole) != _packed(decoded) and whole.structure else []
    return Verdict(match, psnr, lost, remarks_in(warnings, original), max_error=worst or None)


def _is_made_grey(whole: StoredImage, decoded: StoredImage) -> bool:
    """Whether `--grey` would explain how they differ."""
    if not decoded.is_plain or decoded.arrays[0].page_shape[0] > 2 or whole.arrays[0].samples.size == 0:
        return False
    is_alike = whole.structure is None and _described(whole) == _described(decoded)
    return (
        not is_alike
        and whole.arrays[0].samples.dtype == np.uint8
        and picture_of(whole).array.shape[:-2] == (3,)
    )


def _described(image: StoredImage) -> str:
    return ", ".join(f"{each.samples.dtype.name} {list(each.samples.shape)}" for each in image.arrays)


def _errors(original: NDArray[Any], result: IO[bytes], dtype: np.dtype) -> tuple[int, int]:
    """The largest, and the sum of their squares."""
    worst = squares = 0
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    parts: Any = np.nditer(original, flags, op_dtypes=[np.int64], order="C", buffersize=_SAMPLES_AT_ONCE)
    for part in parts:
        errors = np.abs(part - np.frombuffer(result.read(len(part) * dtype.itemsize), dtype))
        worst, squares = max(worst, int(errors.max())), squares + int(errors @ errors)
    return worst, squares


def _packed(image: StoredImage) -> bytes | None:
    return image.structure.pack() if image.structure else None


def _other_metadata(original: StoredImage, decoded: StoredImage) -> str | None:
    """Another place or another palette makes another picture. What `--strip` drops does not."""
    if original.structure and decoded.structure and original.structure.format == decoded.structure.format:
        if _packed(decoded) not in (_packed(original), _packed(original.stripped())):
            return "its tags differ"
    elif any(each.structure and each.structure.has_palette for each in (original, decoded)):
        return "its palette differs"
    exifs = {each.metadata.get("exif") for each in (original, decoded)} - {None}
    return "its EXIF differs" if len(exifs) > 1 else None
