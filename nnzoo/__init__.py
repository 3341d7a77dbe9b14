"""Small neural networks for image and video compression.

The names below are imported on first use, so that `import nnzoo` does not import torch.
"""

import importlib
from typing import Any

from nnzoo import moved
from nnzoo.errors import NnzooError, StreamError, UsageError

_HOME_OF = {
    "load": "nnzoo.zoo.loading",
    "lightning_module": "nnzoo.training.modules",
    "list_models": "nnzoo.zoo.catalogue",
    "export": "nnzoo.zoo.exporting",
    "compress": "nnzoo.zoo.images",
    "decompress": "nnzoo.zoo.images",
    "compress_video": "nnzoo.video.files",
    "decompress_video": "nnzoo.video.files",
    "enhance": "nnzoo.zoo.enhancing",
    "predict": "nnzoo.zoo.advice",
    "encode_advised": "nnzoo.zoo.advised_encoding",
    "RecurrentRandomNetwork": "nnzoo.models.random_net.layers",
    "FeedForwardRandomNetwork": "nnzoo.models.random_net.layers",
    "keep_non_negative": "nnzoo.models.random_net.layers",
}

__all__ = ["NnzooError", "StreamError", "UsageError", *_HOME_OF]

moved.install()


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'nnzoo' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
