"""The settings of the video coder, and the papers' schemes as presets of them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from nnzoo.support.errors import UsageError, check_choice, check_range

DEFAULT_THRESHOLDS = {"none": 0.0, "distance": 16.0, "mean": 1.0}  # of each detector, in grey levels
REFERENCES = ("sent", "previous", "decoded")
FIRST_FRAMES = ("coded", "raw")
POLICIES = ("never", "periodic", "adaptive")


@dataclass(frozen=True)
class Scheme:
    """A video coder's parts: its block codec, its motion detection and its retraining."""

    model: Any = "autoencoder-8"  # what `nnzoo.load` takes or returns; `raw` sends the pixels themselves
    motion: str = "none"
    threshold: float | None = None
    reference: str = "sent"  # a block is compared with itself as last sent, one frame ago, or as decoded
    retrain: str = "never"
    period: int = 4
    retrain_below: float | None = None  # in dB; by default, half a dB below the best since the last training
    delay: int = 0  # frames between a training and the arrival of its weights
    epochs: int = 100
    weight_bits: int = 8
    online: bool = False  # the encoder goes on learning while the decoder stays fixed
    first_frame: str = "coded"  # or raw: its pixels are sent as they are

    def __post_init__(self) -> None:
        check_choice("motion detector", self.motion, DEFAULT_THRESHOLDS)
        check_choice("reference", self.reference, REFERENCES)
        check_choice("first frame", self.first_frame, FIRST_FRAMES)
        check_choice("retraining policy", self.retrain, POLICIES)
        check_range("threshold", self.threshold or 0, 0, math.inf)
        check_range("retrain_below", self.retrain_below or 0, 0, 100)
        check_range("period", self.period, 1, math.inf, whole=True)
        check_range("delay", self.delay, 0, 1000, whole=True)
        check_range("epochs", self.epochs, 1, math.inf, whole=True)
        check_range("weight_bits", self.weight_bits, 2, 16, whole=True)


SCHEMES = {
    "direct": Scheme(),
    "periodic": Scheme(retrain="periodic"),
    "adaptive": Scheme(retrain="adaptive"),
    "motion": Scheme(motion="distance"),
    "motion-retrain": Scheme(motion="distance", retrain="adaptive"),
    "bank": Scheme("random-net-bank", motion="mean"),
}
DEFAULT_SCHEME = "motion"
SETTINGS = tuple(field.name for field in dataclasses.fields(Scheme))

# Each setting that would do nothing without a part of the coder: the part, and what it must be.
_NEEDS = {
    "threshold": ("motion", ("distance", "mean")),
    "reference": ("motion", ("distance", "mean")),
    "period": ("retrain", ("periodic",)),
    "retrain_below": ("retrain", ("adaptive",)),
    "delay": ("retrain", POLICIES[1:]),
    "epochs": ("retrain", POLICIES[1:]),
    "weight_bits": ("retrain", POLICIES[1:]),
}


def scheme_of(name: str, **changes: Any) -> Scheme:
    """A named scheme, with changes. One that would have no effect is a UsageError."""
    check_choice("scheme", name, SCHEMES)
    scheme = dataclasses.replace(SCHEMES[name], **changes)
    for setting in changes.keys() & _NEEDS.keys():
        part, values = _NEEDS[setting]
        if getattr(scheme, part) not in values:
            raise UsageError(f"--{setting.replace('_', '-')} needs --{part} {' or '.join(values)}")
    return scheme
