"""A learned codec from outside the package: two transforms and a factorized prior."""

from torch import Tensor, nn

from nnzoo.layers.entropy_models import FactorizedPrior
from nnzoo.layers.gdn import GDN
from nnzoo.models.base import NETWORKS
from nnzoo.models.base.learned_codec import Latents, LearnedCodec


@NETWORKS.register("own_codec")
class OwnCodec(LearnedCodec):
    stride = 8  # how much smaller the latent is than the picture

    def __init__(self, width: int = 32, latent_channels: int = 32) -> None:
        super().__init__(width=width, latent_channels=latent_channels)  # stored with the weights
        self.analysis = nn.Sequential(
            nn.Conv2d(3, width, 8, stride=4, padding=2),
            GDN(width),
            nn.Conv2d(width, latent_channels, 4, stride=2, padding=1),
        )
        self.synthesis = nn.Sequential(
            nn.ConvTranspose2d(latent_channels, width, 4, stride=2, padding=1),
            GDN(width, inverse=True),
            nn.ConvTranspose2d(width, 3, 8, stride=4, padding=2),
        )
        self.prior = FactorizedPrior(latent_channels)

    def encode(self, images: Tensor) -> dict[str, Tensor]:
        return {"y": self.analysis(8 * (images - 0.5))}  # amplified, so that rounding leaves a signal

    def decode(self, latents: Latents) -> Tensor:
        return self.synthesis(latents.take("y", self.prior)) / 8 + 0.5
