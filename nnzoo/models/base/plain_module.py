"""Any `nn.Module` with `rate_distortion`, as a network that a user's own Trainer can fit."""

from torch import Tensor, nn

from nnzoo.models.base.networks import Network, RateDistortion


class PlainModule(Network):
    """It shares the weights of `inner`. With no registered name, `nnzoo.load` cannot rebuild it."""

    channels = 3

    def __init__(self, inner: nn.Module) -> None:
        super().__init__()
        self.inner = inner

    def rate_distortion(self, images: Tensor) -> RateDistortion:
        return self.inner.rate_distortion(images)  # type: ignore[operator]

    def forward(self, images: Tensor) -> Tensor:
        return self.rate_distortion(images)["x_hat"]
