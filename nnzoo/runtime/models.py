"""From an architecture's name and its arrays to the model as it is deployed."""

import importlib
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from nnzoo.runtime.weights import NotDeployableError, Weights, fingerprint_of, read_exported
from nnzoo.support.errors import UsageError

# Each has a module of its name in this package, with a function `build(weights, **config)`.
ARCHITECTURES = ("tiny_codec", "tiny_codec_2", "deblocker", "codec_advisor", "tiny_video")


def deploy(architecture: str, config: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Any:
    """The deployed form of a network, from its constructor's arguments and its state.

    Raises:
        NotDeployableError: the runtime has no such model, or these are not its settings and its weights.
    """
    if architecture not in ARCHITECTURES:
        raise NotDeployableError(architecture)
    build, weights = importlib.import_module(f"nnzoo.runtime.{architecture}").build, Weights(arrays)
    try:
        inspect.signature(build).bind(weights, **config)
    except TypeError as error:
        raise NotDeployableError(architecture) from error
    try:
        model = build(weights, **config)
    except UsageError as error:
        raise NotDeployableError(architecture) from error
    if any(not name.startswith("coder.") for name in weights.left_over()):  # only training uses the coder
        raise NotDeployableError(architecture)
    model.architecture, model.fingerprint = architecture, fingerprint_of(architecture, arrays)
    return model


def load_deployed(path: Path) -> Any:
    """The model in a .safetensors file. Raises NotDeployableError if it needs PyTorch, or is damaged."""
    description, arrays = read_exported(path)
    return deploy(description.get("architecture"), description.get("config"), arrays)  # type: ignore[arg-type]
