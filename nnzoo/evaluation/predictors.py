"""Scoring a predictor on one image, against what the real coders do."""

import bisect
from functools import cache

from torch import Tensor

from nnzoo.evaluation.results import Findings, Scores, average, timed
from nnzoo.metrics.quality import psnr
from nnzoo.models.codec_advisor.network import CODECS, SETTINGS, CodecAdvisor
from nnzoo.models.codec_advisor.samples import encode
from nnzoo.models.quality_mlp.accuracy import accuracy
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.support.errors import NnzooError
from nnzoo.tasks.advice import Option, predict

TARGETS = (30, 32, 34, 36, 38, 40)
_REGIONS = 1000


def examine_quality_mlp(network: QualityMlp, image: Tensor) -> Findings:
    """The errors of the predicted PSNR over the regions of one grey image."""
    return Findings(accuracy(network, [image], _REGIONS))


def examine_advisor(advisor: CodecAdvisor, image: Tensor) -> Findings:
    """Means over the targets that each codec can really reach.

    `*_db` is how far the PSNR at the predicted setting is from the target. `*_size` is how far the size is
    from the prediction, and `regret` how much larger the chosen codec's file is than the smallest, in %.
    """
    truth, rows = _Truth(image), []
    for target in TARGETS:
        row: Scores = dict.fromkeys(
            [f"{codec}_{kind}" for kind in ("db", "size") for codec in CODECS] + ["regret"]
        )
        try:
            advice, row["predict_ms"] = timed(lambda: predict(image, psnr=target, model=advisor))  # noqa: B023
        except NnzooError:  # no codec is thought to reach it: all are judged at their best settings
            advice = predict(image, bpp=1000, model=advisor)
            row["predict_ms"] = None
        sizes = {option.codec: truth.least_bpp(option, target) for option in advice.options}
        for option in advice.options:
            if sizes[option.codec] is not None and truth.at(option.codec, 0)[0] <= target:
                score, bpp = truth.at(option.codec, option.setting)
                row[f"{option.codec}_db"] = abs(score - target)
                row[f"{option.codec}_size"] = 100 * abs(bpp / option.bpp - 1)
        if reaching := [size for size in sizes.values() if size is not None]:
            row["regret"] = 100 * ((sizes[advice.best.codec] or max(reaching)) / min(reaching) - 1)
        rows.append(row)
    return Findings(average(rows))


class _Truth:
    def __init__(self, image: Tensor) -> None:
        @cache
        def at(codec: str, setting: int) -> tuple[float, float]:
            coded = encode(image, codec, setting)
            return psnr(image, coded.pixels), coded.bpp

        self.at = at

    def least_bpp(self, start: Option, target: float) -> float | None:
        """At the lowest setting that reaches `target`, searched for outwards from the predicted one."""

        def reaches(setting: int) -> bool:
            return self.at(start.codec, setting)[0] >= target

        low = high = start.setting
        while low > 0 and reaches(low):
            low = max(0, 2 * low - start.setting - 1)
        while high < SETTINGS - 1 and not reaches(high):
            high = min(SETTINGS - 1, 2 * high - start.setting + 1)
        if not reaches(high):
            return None
        return self.at(start.codec, bisect.bisect_left(range(SETTINGS), True, low, high, key=reaches))[1]
