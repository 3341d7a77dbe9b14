"""From an architecture's name and its arrays to the model as it is deployed.

A model's folder has a module `builders`. Its `BUILDERS` gives each architecture's `build(weights, **config)`.
"""

import importlib
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from nnzoo.runtime.weights import NotDeployableError, Weights, fingerprint_of
from nnzoo.support.errors import UsageError


def deploy(architecture: str, config: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Any:
    """The deployed form of a network, from its constructor's arguments and its state.

    Raises:
        NotDeployableError: the runtime has no such model, or these are not its settings and its weights.
    """
    build, weights = _builder_of(architecture), Weights(arrays)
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
    model.architecture = architecture
    model.fingerprint = fingerprint_of(architecture + getattr(model, "variant", ""), arrays)
    return model


def _builder_of(architecture: object) -> Callable[..., Any]:
    """Only the folder whose name the architecture starts with is imported, so that a command starts fast."""
    for path in Path(__file__).parent.glob("*/builders.py"):
        if isinstance(architecture, str) and architecture.startswith(path.parent.name):
            builders = importlib.import_module(f"nnzoo.runtime.{path.parent.name}.builders").BUILDERS
            if architecture in builders:
                return builders[architecture]
    raise NotDeployableError(architecture)
