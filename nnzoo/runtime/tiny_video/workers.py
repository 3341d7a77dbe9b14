"""What one thread needs to code rows of a plane: a range coder, a context model and scratch space."""

import numpy as np

from nnzoo.runtime.layers.binary_coder import Coder
from nnzoo.runtime.tiny_video import intra
from nnzoo.runtime.tiny_video.context_model import ContextWeights
from nnzoo.runtime.tiny_video.contexts import LEAST_RATES
from nnzoo.runtime.tiny_video.residual_plane import CELL, ResidualPlane
from nnzoo.runtime.tiny_video.transforms import BASES, DEPTHS, ROOT


class Worker:
    def __init__(self, weights: ContextWeights) -> None:
        self.coder = Coder(least_rates=LEAST_RATES)
        self.model = weights.model(self.coder)
        own = {
            "coder": self.coder,
            "choices": np.zeros((DEPTHS, (ROOT // CELL) ** 2, 4), np.int32),
            "indices": np.zeros((DEPTHS, ROOT**2), np.int32),
            "bases": BASES,
            "block": np.zeros((ROOT, ROOT), np.int32),
            "spare": np.zeros((ROOT, ROOT), np.int32),
            "edges": np.zeros(intra.EDGES, np.int32),
        }
        self.plane, self._own_fields = ResidualPlane(**own), tuple(own)

    def turn_to(self, plane: ResidualPlane) -> None:
        """Its own `plane` then has the samples and the settings of this one."""
        self.plane.copy_from(plane, but=self._own_fields)
