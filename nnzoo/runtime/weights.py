"""A model's weights as arrays: reading them from a file, identifying them, and checking their shapes."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from safetensors import SafetensorError, safe_open

from nnzoo.bitstream.container import FINGERPRINT_BYTES

KEY = "nnzoo"  # under which a file holds its description
FORMAT = 1


class NotDeployableError(Exception):
    """These weights are not those of a model as the runtime has it. PyTorch may still take them."""


def fingerprint_of(architecture: str, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """The 8 bytes by which a stream names its weights. They cover each array's name, shape and values."""
    digest = hashlib.sha256(architecture.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{list(array.shape)}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<"), "C", copy=False).reshape(-1).data)
    return digest.digest()[:FINGERPRINT_BYTES]


def read_exported(path: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The description and the arrays in a .safetensors file.

    Raises:
        NotDeployableError: the file is damaged, of a later format, or not ours.
    """
    try:
        with safe_open(path, "numpy") as file:
            description = json.loads((file.metadata() or {})[KEY])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        is_known = description["format"] == FORMAT and isinstance(description["provenance"], dict)
    except (SafetensorError, OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise NotDeployableError(path) from error
    if not is_known:
        raise NotDeployableError(path)
    return description, arrays


class Weights:
    """Looks up arrays by name. The compiled loops check no index, so each shape is checked here."""

    def __init__(
        self, arrays: Mapping[str, NDArray[Any]], prefix: str = "", taken: set[str] | None = None
    ) -> None:
        self._arrays, self._prefix = arrays, prefix
        self._taken = set() if taken is None else taken

    def of(self, layer: str) -> "Weights":
        """Those of one layer, without its name in front."""
        return Weights(self._arrays, f"{self._prefix}{layer}.", self._taken)

    def take(self, name: str, *shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """The array `name`. Raises NotDeployableError unless it has this shape and type, and is finite."""
        array = self._arrays.get(self._prefix + name)
        if array is None or array.shape != shape or array.dtype != dtype or not array.size:
            raise NotDeployableError(self._prefix + name)
        if not np.isfinite(array).all():
            raise NotDeployableError(self._prefix + name)
        self._taken.add(self._prefix + name)
        return array

    def linear(self, name: str, outputs: int, inputs: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """The weight and the bias of a linear layer."""
        return self.take(f"{name}.weight", outputs, inputs), self.take(f"{name}.bias", outputs)

    def left_over(self) -> set[str]:
        """The names that nothing has taken."""
        return self._arrays.keys() - self._taken
