"""Training samples that are costly to make: made on all cores, and kept on disk."""

import hashlib
import logging
import zipfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from torch import Tensor

from nnzoo.data.pool import identity
from nnzoo.data.sources import cache_root
from nnzoo.support.errors import NnzooError
from nnzoo.support.files import atomic
from nnzoo.support.terminal import Progress
from nnzoo.support.threads import core_count

log = logging.getLogger(__name__)

Samples = dict[str, np.ndarray]


def cached_samples(
    recipe: str, images: Sequence[Tensor], parts: int, make: Callable[[int], Samples]
) -> Samples:
    """`make(0)` to `make(parts - 1)`, joined. `recipe` must name all that they depend on besides `images`.

    `make` runs in threads, so it should spend its time in code that releases the GIL.
    """
    key = hashlib.sha256(recipe.encode() + b"".join(map(identity, images))).hexdigest()[:24]

    def part(index: int) -> Samples:
        path = cache_root() / ".samples" / key / f"{index}.npz"
        try:
            with np.load(path) as stored:
                # Under numpy 2.0, an earlier release stored the argument `allow_pickle` as an array.
                return {name: stored[name] for name in stored if name != "allow_pickle"}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            samples = make(index)
        try:
            with atomic(path) as temporary:
                np.savez(temporary, **samples)  # type: ignore[arg-type]
        except NnzooError as error:
            log.info("samples are not cached: %s", error)
        return samples

    made, pool = [], ThreadPoolExecutor(core_count())
    try:
        with Progress("samples", parts) as progress:
            for samples in pool.map(part, range(parts)):
                made.append(samples)
                progress.advance()
    finally:
        pool.shutdown(cancel_futures=True)
    return joined(made)


def joined(parts: Sequence[Samples]) -> Samples:
    """The samples of all the parts, in order."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
