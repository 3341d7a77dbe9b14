"""One segment of an array to its piece of the payload, and back."""

import hashlib
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.runtime.tiny_lossless import interval_coder
from nnzoo.runtime.tiny_lossless.learner import Layers, Learner, new_learner
from nnzoo.runtime.tiny_lossless.levels import Levels
from nnzoo.runtime.tiny_lossless.planes import Index, PlaneRunner
from nnzoo.runtime.tiny_lossless.stripes import STRIPE
from nnzoo.runtime.tiny_lossless.volumes import Segment, Volume
from nnzoo.support.arrays import Float32Array
from nnzoo.support.errors import NnzooError

_HASH_BYTES = 8
_CODE_SAMPLES = 1 << 18  # a range code ends with the stripe that reaches so many, which bounds its log
_FAULT = "the samples do not come back from their own code. Check this machine's memory."


class Networks(NamedTuple):
    alone: Layers  # for a plane without a guide
    guided: Layers
    learns: bool = True


class _Method(IntEnum):
    MODELLED = 0
    STORED = 1


class SegmentCoder:
    """For one segment, in one thread, and for one call of `encode` or `decode`."""

    def __init__(
        self, networks: Networks, volume: Volume, tables: Sequence[Levels], segment: Segment
    ) -> None:
        self._networks, self._volume, self._tables, self._segment = networks, volume, tables, segment
        self._runner = PlaneRunner(len(segment.rows), len(segment.columns))
        self._learners: dict[bool, Learner] = {}
        self._stored_type = volume.dtype.newbyteorder("<")
        self._hash = hashlib.sha256(varints(*(each.start for each in segment)))
        self._in_code = _CODE_SAMPLES  # samples in the current range code. At first there is none

    def encode(self) -> bytes:
        """Its method, the hash of the samples that it gives, and then range codes or those samples.

        It does a reader's work too: the reader's search finds each sample, and each code is read back.
        """
        codes: list[bytes] = []
        for index in self._segment.planes():
            ranks = self._ranks_of(index)
            for stripe_size in self._new_codes(index, ranks):
                codes += self._finished_code()
                self._runner.pipeline.coder = interval_coder.writer(_CODE_SAMPLES + stripe_size)
            if self._levels_of(index).highest and not np.array_equal(self._runner.values_of(index), ranks):
                raise NnzooError(_FAULT)
            self._hash.update(self._samples_of(index, ranks).data)
        method, body = _Method.MODELLED, b"".join(codes + self._finished_code())
        if len(body) > self._segment.size * self._stored_type.itemsize:
            planes = (self._samples_of(index, self._ranks_of(index)) for index in self._segment.planes())
            method, body = _Method.STORED, b"".join(each.tobytes() for each in planes)
        return varints(method) + self._hash.digest()[:_HASH_BYTES] + body

    def decode(self, piece: bytes) -> None:
        """Fills the segment's part of the volume. Raises StreamError."""
        cursor = Cursor(piece)
        method, digest = cursor.varint("a segment's method", 0, max(_Method)), cursor.take(_HASH_BYTES)
        for index in self._segment.planes():
            plane = self._volume.plane(*index, self._segment)
            if method == _Method.STORED:
                samples = np.frombuffer(cursor.take(plane.nbytes), self._stored_type).reshape(plane.shape)
            else:
                samples = self._samples_of(index, self._read_plane(index, cursor))
            plane[...] = samples
            self._hash.update(samples.data)
        self._check_reader(is_at_end=True)
        if cursor.rest() or self._hash.digest()[:_HASH_BYTES] != digest:
            raise invalid("it does not give the samples whose hash it holds")

    def _read_plane(self, index: Index, cursor: Cursor) -> Float32Array:
        for _ in self._new_codes(index, None):
            self._check_reader(is_at_end=True)
            self._runner.pipeline.coder = interval_coder.reader(cursor.take(cursor.varint("a code's length")))
        if self._levels_of(index).highest:
            return self._runner.values_of(index)
        return np.zeros((len(self._segment.rows), len(self._segment.columns)), np.float32)

    def _new_codes(self, index: Index, source: Float32Array | None) -> Iterator[int]:
        """Codes a plane, unless it has one level. It yields where the caller must start a new range code."""
        highest = self._levels_of(index).highest
        if not highest:
            return
        is_guided = bool(self._runner.guides_of(index))
        if is_guided not in self._learners:
            layers = self._networks.guided if is_guided else self._networks.alone
            self._learners[is_guided] = new_learner(layers, self._networks.learns)
        self._runner.pipeline.learner = self._learners[is_guided]
        for size in self._runner.run(index, highest, source):
            self._check_reader(is_at_end=False)
            if self._in_code >= _CODE_SAMPLES:
                yield STRIPE * len(self._segment.columns)
                self._in_code = 0
            self._in_code += size

    def _coder(self) -> interval_coder.IntervalCoder | None:
        return getattr(self._runner.pipeline, "coder", None)

    def _finished_code(self) -> list[bytes]:
        """The current one after its length, if there is one."""
        if (coder := self._coder()) is None:
            return []
        if (code := interval_coder.finish(coder)) is None:
            raise NnzooError(_FAULT)
        return [varints(len(code)) + code]

    def _check_reader(self, is_at_end: bool) -> None:
        if (coder := self._coder()) and coder.is_reading:
            interval_coder.check_reader(coder, is_at_end)

    def _levels_of(self, index: Index) -> Levels:
        return self._tables[index[1] % len(self._tables)]

    def _ranks_of(self, index: Index) -> Float32Array:
        return self._levels_of(index).ranks_of(self._volume.plane(*index, self._segment))

    def _samples_of(self, index: Index, ranks: Float32Array) -> NDArray[Any]:
        return self._levels_of(index).values.astype(self._stored_type).take(ranks.astype(np.intp))
