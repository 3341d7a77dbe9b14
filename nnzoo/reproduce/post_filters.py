"""What the reproductions of VFEM and NNVM share: gains on test images, and the sweeps."""

from collections.abc import Mapping
from dataclasses import dataclass

from torch import Tensor

from nnzoo.metrics.quality import psnr
from nnzoo.models.base import Network
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.reproduce.report import Report
from nnzoo.zoo.loading import load_as

WHEN_QUICK = ("module.crop=64", "module.pairs=2", "module.batch_size=16")
_ALIGNED = "model.placement=aligned"
# Fixed blocks overfit within a few hundred steps, so those runs are short and validate often.
_FIXED = (
    "module.augment=false",
    "optimizer.lr=0.01",
    "trainer.max_steps=800",
    "trainer.val_check_interval=50",
)
PROTOCOLS = {
    "fixed": (_ALIGNED, *_FIXED),
    "augmented": (_ALIGNED,),
    "averaged": (),
}  # the first is the papers'
_BATCH_PIXELS = 1 << 18


@dataclass(frozen=True)
class Trial:
    """One image as it was, as its coder decoded it, and as a post-filter repaired it."""

    original: Tensor
    decoded: Tensor
    repaired: Tensor
    bpp: float
    grid: int | None

    @classmethod
    def of(cls, network: Network, image: Tensor) -> "Trial":
        enhancer = load_as(Enhancer, network)
        coded = enhancer.coder.code(image)
        return cls(image, coded.pixels, enhancer.enhance(coded.pixels), coded.bpp, enhancer.coder.grid)

    def gain_with(self, network: Network) -> float:
        """That of another post-filter for the same coder, which saves coding the image again."""
        return self.gain_of(load_as(Enhancer, network).enhance(self.decoded))

    @property
    def before(self) -> float:
        return psnr(self.original, self.decoded)

    @property
    def gain(self) -> float:
        return self.gain_of(self.repaired)

    def gain_of(self, result: Tensor) -> float:
        return psnr(self.original, result) - self.before


def with_block(block: int) -> list[str]:
    """The overrides for a block size, with as many pixels in a batch at every size."""
    return [f"model.block={block}", f"module.batch_size={_BATCH_PIXELS // block**2}"]


def report_sweep(report: Report, name: str, title: str, gains: Mapping[str, Mapping[int, float]]) -> None:
    """`gains` holds, for each curve, the gain at each value of the setting `name`."""
    rows = [{name: label} | {str(value): gain for value, gain in row.items()} for label, row in gains.items()]
    key = f"sweep_{name.replace(' ', '_')}"
    report.table(key, title, rows)
    curves = {label: (list(row), list(row.values())) for label, row in gains.items()}
    report.plot(key, title, name, "gain (dB)", curves)
