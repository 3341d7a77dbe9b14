"""What every network of the zoo provides. Nothing here imports Lightning."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from nnzoo.bitstream.container import FINGERPRINT_BYTES
from nnzoo.errors import UsageError, unknown
from nnzoo.registry import Registry

Shape = tuple[int, int, int]


@dataclass(frozen=True)
class Graph:
    """One ONNX graph: `function` of one input, such as `example(height, width)` gives."""

    function: Callable[..., Tensor]
    example: Callable[[int, int], Tensor]
    input_name: str = "image"
    output_name: str = "result"
    free_axes: tuple[int, ...] = (0, 2, 3)
    fixed_inputs: dict[str, Tensor] = field(default_factory=dict)  # further arguments, by an example of each


def example_images(height: int, width: int) -> Tensor:
    return torch.rand(2, 1, height, width, generator=torch.Generator().manual_seed(0))


class Network(nn.Module):
    """`config` holds the constructor's arguments: with the registered name, it rebuilds the network."""

    channels: ClassVar[int] = 1  # of the pictures it trains on

    def __init__(self, **config: Any) -> None:
        super().__init__()
        self.config = config
        self.provenance: dict[str, Any] = {}  # the settings of the run that trained it

    @property
    def architecture(self) -> str:
        return NETWORKS.name_of(self)

    @property
    def device(self) -> torch.device:
        return next((each.device for each in chain(self.parameters(), self.buffers())), torch.device("cpu"))

    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters())

    def macs_per_pixel(self) -> float:
        """Multiply-accumulates for one grey pixel; for a codec, to encode and decode it."""
        raise NotImplementedError

    def matrices(self) -> list[Tensor]:
        """The weights that the Muon optimizer takes for matrices."""
        return [weight for weight in self.parameters() if weight.ndim > 1]

    def basis_functions(self) -> Tensor | None:
        """Learned patterns [n, h, w] that are worth looking at, if there are any."""
        return None

    def graphs(self) -> dict[str, Graph]:
        """The graphs to export, by the infix of their file names. The main one has none."""
        return {"": Graph(self.forward, example_images)}

    def fingerprint(self) -> bytes:
        """The identity of the weights. It leaves out `config`, which may gain keys in later releases."""
        digest = hashlib.sha256(self.architecture.encode())
        for name, tensor in sorted(self.state_dict().items()):
            array = tensor.cpu().numpy()
            digest.update(f"{name}{list(array.shape)}".encode())
            digest.update(array.astype(array.dtype.newbyteorder("<"), "C", copy=False).reshape(-1).data)
        return digest.digest()[:FINGERPRINT_BYTES]


class Codec(Network):
    """`forward` reconstructs float images [N, C, H, W] in [0, 1]; the other two go through real bytes."""

    options: ClassVar[tuple[str, ...]] = ()  # of `compress`. With `psnr` among them, it needs no search
    curve_qualities: ClassVar[tuple[float, ...]] = (25, 40, 55, 70, 85, 100)  # that `evaluate` draws

    def compress(self, pixels: Tensor, quality: float | None = None, **options: Any) -> bytes:
        """Code one image, uint8 or from 0 to 1. Size and fidelity grow with `quality`, from 0 to 100."""
        raise NotImplementedError

    def decompress(self, payload: bytes, shape: Shape) -> Tensor:
        raise NotImplementedError

    def check_options(self, options: Iterable[str]) -> None:
        """Refuse those that `compress` does not take."""
        for option in sorted(set(options) - set(self.options)):
            if option in ("bpp", "psnr"):
                raise UsageError(
                    f"the network's own compress takes a quality. For a target, call nnzoo.compress(image, "
                    f"network, {option}=...)."
                )
            raise unknown(f"option of {self.architecture}", option, ("quality", *self.options))

    def baselines(self) -> dict[str, "Codec"]:
        """Classical codecs, fitted on the same data, that `evaluate` shows beside this one."""
        return {}


NETWORKS: Registry[Network] = Registry("architecture", "models/*/network.py")
