"""Block codecs with one narrow layer, and the KLT, which is the best linear one."""

import torch
from torch import Tensor

from nnzoo.bitstream.symbols import SymbolReader, SymbolWriter, bits_for
from nnzoo.data.blocks import from_blocks, to_blocks
from nnzoo.data.pixels import as_float_images
from nnzoo.models.base.networks import NETWORKS, Codec, Graph, example_images
from nnzoo.models.block_codecs.block_codec import BlockCodec, BlockCoding, Blocks
from nnzoo.support.errors import check_range


class Bottleneck(BlockCodec):
    """A subclass gives `analyse` and `synthesise`; this adds the block mean, quantiser and entropy code.

    Args:
        hidden: the codes of a block, from 1 to 4096.
        block: the side of a block in pixels, from 2 to 32.
        mean_apart: whether a block's mean is subtracted, and sent separately.
    """

    code_range: Tensor  # [3, hidden]: the lowest, the median and the highest value of each code
    klt: "KarhunenLoeve | None"

    def __init__(self, hidden: int, block: int, mean_apart: bool, **config: object) -> None:
        check_range("block", block, 2, 32, whole=True)
        check_range("hidden", hidden, 1, 4096, whole=True)
        super().__init__(hidden=hidden, block=block, mean_apart=mean_apart, **config)
        self.hidden, self.block, self.mean_apart = hidden, block, mean_apart
        self.register_buffer("code_range", torch.tensor([[-1.0], [0.0], [1.0]]).repeat(1, hidden))
        # Fitted on the training data and kept, so that the weights can be compared without that data.
        is_baseline = isinstance(self, KarhunenLoeve)
        self.klt = None if is_baseline else KarhunenLoeve(min(hidden, block**2), block, mean_apart)

    def analyse(self, inputs: Tensor) -> Tensor:
        """[..., block²] -> [..., hidden]."""
        raise NotImplementedError

    def synthesise(self, codes: Tensor) -> Tensor:
        """[..., hidden] -> [..., block²]."""
        raise NotImplementedError

    def halves(self) -> tuple[list[Tensor], list[Tensor]]:
        """The encoder's parameters and the decoder's, for a network that can learn while it codes video."""
        return [], []

    def constrain(self, optimizer: torch.optim.Optimizer) -> None:
        """Make `optimizer` enforce any constraints on the weights."""

    def inputs(self, blocks: Tensor) -> Tensor:
        """The network's input and target [..., block²]: the blocks, less their means if `mean_apart`."""
        return blocks - blocks.mean(-1, keepdim=True) if self.mean_apart else blocks

    def reconstruct(self, blocks: Tensor) -> Tensor:
        """[..., block²] through the narrow layer and back, without quantising."""
        inputs = self.inputs(blocks)
        return self.synthesise(self.analyse(inputs)) + (blocks - inputs)

    def encode(self, images: Tensor) -> Tensor:
        """[N, C, H, W] -> [N, C, rows, columns, hidden], and then the block's mean if it is sent apart."""
        blocks = to_blocks(as_float_images(images, None), self.block)
        codes = self.analyse(self.inputs(blocks))
        return torch.cat([codes, blocks.mean(-1, keepdim=True)], -1) if self.mean_apart else codes

    def decode(self, codes: Tensor) -> Tensor:
        """The codes of `encode` -> [N, C, rows * block, columns * block], with the padding."""
        blocks = self.synthesise(codes[..., : self.hidden])
        return from_blocks(blocks + codes[..., self.hidden :] if self.mean_apart else blocks, self.block)

    def forward(self, images: Tensor) -> Tensor:
        return self.decode(self.encode(images))[..., : images.shape[-2], : images.shape[-1]]

    @torch.no_grad()
    def calibrate(self, blocks: Tensor, kept: Tensor | None = None) -> None:
        """Fit the quantiser to the codes of `blocks`. Black and white are always within its range.

        A `code_range` that is `kept` only widens, where codes fall outside it.
        """
        flat = torch.tensor([[0.0], [1.0]]).to(blocks).expand(2, self.block**2)
        codes = self.analyse(self.inputs(torch.cat([blocks, flat]))).float()
        low, high = codes.amin(0), codes.amax(0)
        median = codes.cpu().median(0).values.to(codes)  # CUDA's warns that it is not deterministic
        if kept is not None:
            low, median, high = low.minimum(kept[0]), kept[1], high.maximum(kept[2])
        self.code_range.copy_(torch.stack([low, median, high]))

    def quantise(self, blocks: Tensor, coding: BlockCoding) -> Tensor:
        """[n, block²] -> whole numbers [n, hidden], and then the mean if it is sent apart."""
        origin, step = self._quantiser(coding.code_levels)
        symbols = ((self.analyse(self.inputs(blocks)) - origin) / step).clamp_(0, coding.code_levels - 1)
        if self.mean_apart:
            means = blocks.mean(1, keepdim=True).clamp_(0, 1)
            symbols = torch.cat([symbols, means * (coding.mean_levels - 1)], 1)
        return symbols.round_().long()

    def restore(self, symbols: Tensor, coding: BlockCoding) -> Tensor:
        """The blocks [n, block²] that the symbols of `quantise` stand for."""
        origin, step = self._quantiser(coding.code_levels)
        blocks = self.synthesise(origin + symbols[:, : self.hidden] * step)
        if self.mean_apart:
            blocks = blocks + symbols[:, self.hidden :] / (coding.mean_levels - 1)
        return blocks.clamp_(0, 1)

    def write_symbols(self, symbols: Tensor, coding: BlockCoding, writer: SymbolWriter) -> None:
        """Write the symbols of `quantise`: the codes, and then the means if they go apart."""
        array = symbols.cpu().numpy()
        writer.write_matrix(array[:, : self.hidden], coding.code_levels)
        if self.mean_apart:
            writer.write_matrix(array[:, self.hidden :], coding.mean_levels)

    def write_blocks(self, blocks: Tensor, coding: BlockCoding, writer: SymbolWriter) -> Tensor:
        symbols = self.quantise(blocks, coding)
        self.write_symbols(symbols, coding, writer)
        return self.restore(symbols, coding)

    def read_blocks(self, count: int, coding: BlockCoding, reader: SymbolReader) -> Tensor:
        return self.read_lazily(count, coding, reader)(slice(None))

    def read_lazily(self, count: int, coding: BlockCoding, reader: SymbolReader) -> Blocks:
        parts = [reader.read_matrix(count, self.hidden, coding.code_levels)]
        if self.mean_apart:
            parts.append(reader.read_matrix(count, 1, coding.mean_levels))
        symbols = torch.cat([torch.from_numpy(part) for part in parts], 1)
        return lambda part: self.restore(symbols[part].to(self.code_range.device), coding)

    def read_sizes(self, count: int, coding: BlockCoding, reader: SymbolReader) -> Tensor:
        self.read_blocks(count, coding, reader)
        bits = self.hidden * bits_for(coding.code_levels) + self.mean_apart * bits_for(coding.mean_levels)
        return torch.full((count,), bits)

    def nominal_bpp(self) -> float:
        return 8 * (self.hidden + self.mean_apart) / self.block**2

    def macs_per_pixel(self) -> float:
        return 2 * self.hidden

    def baselines(self) -> dict[str, Codec]:
        return {} if self.klt is None else {"KLT": self.klt}

    @torch.no_grad()
    def basis_functions(self) -> Tensor:
        """[hidden, block, block]: how the block changes when each code moves up from its median."""
        low, median, high = self.code_range
        nudged = self.synthesise(median + torch.diag((high - low) / 20)) - self.synthesise(median[None])
        return nudged.view(-1, self.block, self.block)

    def graphs(self) -> dict[str, Graph]:
        def example_codes(height: int, width: int) -> Tensor:
            return self.encode(example_images(height, width))

        return super().graphs() | {
            "encoder": Graph(self.encode, example_images, "image", "codes"),
            "decoder": Graph(self.decode, example_codes, "codes", "image"),
        }

    def _quantiser(self, levels: int) -> tuple[Tensor, Tensor]:
        """The first level and the step. One level lies on the median, so that flat blocks stay flat."""
        low, median, high = self.code_range
        step = ((high - low) / (levels - 1)).clamp(min=1e-12)
        return median - ((median - low) / step).round() * step, step


@NETWORKS.register("klt")
class KarhunenLoeve(Bottleneck):
    """Projection on the leading eigenvectors of the blocks' covariance (Kovvuri, section 5.1.1)."""

    basis: Tensor
    centre: Tensor

    def __init__(self, hidden: int = 8, block: int = 8, mean_apart: bool = True) -> None:
        super().__init__(hidden, block, mean_apart)
        self.register_buffer("basis", torch.eye(hidden, block**2))
        self.register_buffer("centre", torch.zeros(block**2))

    @torch.no_grad()
    def fit(self, blocks: Tensor) -> None:
        inputs = self.inputs(blocks).cpu().double()  # MPS has no float64
        eigenvectors = torch.linalg.eigh(torch.cov(inputs.T, correction=0)).eigenvectors
        self.basis.copy_(eigenvectors.T.flip(0)[: self.hidden].float())
        self.centre.copy_(inputs.mean(0).float())
        self.calibrate(blocks)

    def analyse(self, inputs: Tensor) -> Tensor:
        return (inputs - self.centre) @ self.basis.T  # (5.6)

    def synthesise(self, codes: Tensor) -> Tensor:
        return codes @ self.basis + self.centre  # (5.7)
