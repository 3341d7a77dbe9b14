"""Small neural networks for image and video compression. docs/python.md describes this interface.

Each name is imported on first use, so `import nnzoo` takes no time, and torch comes only with what needs it.
"""

import importlib
from typing import TYPE_CHECKING

from nnzoo.support import light_install, moved
from nnzoo.support.errors import NnzooError, StreamError, UsageError

__all__ = [
    "FeedForwardRandomNetwork",
    "NnzooError",
    "Picture",
    "RecurrentRandomNetwork",
    "StreamError",
    "UsageError",
    "compress",
    "compress_array",
    "compress_video",
    "decompress",
    "decompress_array",
    "decompress_jpeg",
    "decompress_video",
    "encode_advised",
    "enhance",
    "enhance_video",
    "export",
    "keep_non_negative",
    "lightning_module",
    "list_models",
    "load",
    "predict",
]

moved.install()

if TYPE_CHECKING:
    from nnzoo.media.images import Picture
    from nnzoo.models.random_net.layers import (
        FeedForwardRandomNetwork,
        RecurrentRandomNetwork,
        keep_non_negative,
    )
    from nnzoo.tasks.advice import predict
    from nnzoo.tasks.advised_encoding import encode_advised
    from nnzoo.tasks.arrays import compress_array, decompress_array
    from nnzoo.tasks.compressing import compress, decompress
    from nnzoo.tasks.enhancing import enhance
    from nnzoo.tasks.enhancing_video import enhance_video
    from nnzoo.tasks.jpeg_streams import decompress_jpeg
    from nnzoo.tasks.video import compress_video, decompress_video
    from nnzoo.training.modules import lightning_module
    from nnzoo.zoo.catalogue import list_models
    from nnzoo.zoo.exporting import export
    from nnzoo.zoo.loading import load
else:  # a type checker that saw `__getattr__` would accept any name
    _NAMES_IN = {
        "media.images": ("Picture",),
        "models.random_net.layers": (
            "FeedForwardRandomNetwork",
            "RecurrentRandomNetwork",
            "keep_non_negative",
        ),
        "tasks.advice": ("predict",),
        "tasks.advised_encoding": ("encode_advised",),
        "tasks.arrays": ("compress_array", "decompress_array"),
        "tasks.compressing": ("compress", "decompress"),
        "tasks.enhancing": ("enhance",),
        "tasks.enhancing_video": ("enhance_video",),
        "tasks.jpeg_streams": ("decompress_jpeg",),
        "tasks.video": ("compress_video", "decompress_video"),
        "training.modules": ("lightning_module",),
        "zoo.catalogue": ("list_models",),
        "zoo.exporting": ("export",),
        "zoo.loading": ("load",),
    }

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_IN.items():
            if name in names:
                with light_install.needing_whole_install(f"nnzoo.{name}"):
                    return getattr(importlib.import_module(f"nnzoo.{module}"), name)
        if name in moved.MODULES:
            return importlib.import_module(f"nnzoo.{name}")
        raise AttributeError(f"module 'nnzoo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
