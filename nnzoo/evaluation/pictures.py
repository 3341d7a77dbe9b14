"""The pictures of a set, as the models that are scored on it take them, and the part of one to show."""

import logging
from collections.abc import Iterable, Iterator, Sequence

from torch import Tensor
from torch.nn import functional as F

from nnzoo.data.pool import read_all
from nnzoo.data.reading import read_pages, read_real_pages, read_whole_pages
from nnzoo.data.sets import ImageFile
from nnzoo.media.arrays import to_grey
from nnzoo.media.images.depth import shown
from nnzoo.metrics.quality import peak_of
from nnzoo.models.base import Codec, Network
from nnzoo.runtime.layers.tiles import Window
from nnzoo.support.arrays import as_array, as_tensor
from nnzoo.support.errors import NnzooError, UsageError

log = logging.getLogger(__name__)

_HEIGHT, _WIDTH, _STRIDE = 192, 288, 32  # of a crop that is shown


def scored_pictures(
    files: Sequence[ImageFile], networks: Sequence[Network], in_colour: bool, is_quiet: bool = False
) -> Iterator[tuple[str, Tensor]]:
    """Each page by name. Codecs are scored against the real samples. A damaged file is logged and skipped."""
    for file in files:
        if file.damaged:
            yield from ((page.name, pair) for page, pair in read_all([file], None if in_colour else 1))
            continue
        try:
            pages = _pages(file, networks, in_colour)
        except UsageError:
            raise
        except NnzooError as error:
            if not is_quiet:
                log.warning("skipped %s", error)
            continue
        for number, page in enumerate(pages, 1):
            yield file.name if len(pages) == 1 else f"{file.name}#{number}", page


def common_peak(images: Iterable[Tensor]) -> float | None:
    """The one peak of a set's PSNRs, so that their mean has a meaning. None leaves each picture its own.

    That is for 8-bit pictures among deeper ones, and for floats beside integers.
    """
    peaks = {(image.dtype.is_floating_point, image.dtype.itemsize, peak_of(image)) for image in images}
    return max(peaks)[2] if len({each[:2] for each in peaks}) == 1 else None


def busiest_window(image: Tensor) -> Window:
    """Where [C, H, W] has the most detail, which is where codecs differ most."""
    luma = as_tensor(to_grey(shown(as_array(image), as_array(image)))).float()
    size = min(_HEIGHT, luma.shape[1]), min(_WIDTH, luma.shape[2])
    detail = sum(luma.diff(dim=axis, prepend=luma.narrow(axis, 0, 1)).abs().sqrt() for axis in (1, 2))
    means = F.avg_pool2d(detail, size, _STRIDE)[0]  # type: ignore[arg-type]
    top, left = (_STRIDE * index for index in divmod(int(means.argmax()), means.shape[1]))
    return slice(top, top + size[0]), slice(left, left + size[1])


def _pages(file: ImageFile, networks: Sequence[Network], in_colour: bool) -> list[Tensor]:
    with file.on_disk() as path:
        if keeping := [each for each in networks if each.keeps_samples]:
            return read_whole_pages(path, file.name, max(each.channels for each in keeping))
        if all(isinstance(each, Codec) for each in networks):
            return read_real_pages(path, file.name, None if in_colour else 1)
        return read_pages(path, file.name, None if in_colour else 1)
