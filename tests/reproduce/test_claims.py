"""The verdicts, on measurements that are made up to bear each claim out, and on others to refute it."""

import pytest

from nnzoo.reproduce.claims import judge
from nnzoo.reproduce.claims.nnvm import BLOCKS
from nnzoo.reproduce.pages import claim_counts, summary_as_markdown
from nnzoo.reproduce.papers import PAPERS


def post_filter(holds):
    return {
        "papers_gains": [0.8, 0.9],
        "gains": {protocol: [1.0, 0.9 if holds else 0.89] for protocol in ("fixed", "augmented", "averaged")},
        "leads_over_filters": {
            protocol: [0.2, 0.01 if holds else -0.01] for protocol in ("fixed", "averaged")
        },
        "hidden": {"40": 0.5, "80": 0.54 if holds else 0.56},
        "images": {"1": 0.1, "3": 0.1, "8": 0.16 if holds else 0.14},
    }


def blocks(best, holds):
    return {"4": 0.54 if holds else 0.56, str(best): 0.5, "32": 0.1}


def nnvm(holds):
    return post_filter(holds) | {"blocks": {coder: blocks(best, holds) for coder, best in BLOCKS.items()}}


def vfem(holds):
    return post_filter(holds) | {"blocks": blocks(16, holds)}


def random_net(holds):
    def clips(good, bad):  # the paper's own clip decides
        return {"miss-america": good if holds else bad, "foreman": bad if holds else good}

    return {
        "peppers": {"random net": 27.83 if holds else 27.81, "KLT": 28},
        "others": {"busy": 23.1 if holds else 22.9, "plain": 30.1},
        "motion_ratios": clips(6.1, 5.9),
        "worst_psnr": clips(28.1, 27.9),
        "system_ratios": clips(30.1, 29.9),
        "traffic": {
            "spread": 0.21 if holds else 0.19,
            "autocorrelation_at_a_second": [0.6, 0] if holds else [0.4, 0.9],
            "loss": {"base": 10, "stiller": 9 if holds else 11, "faster": 5 if holds else 10},
        },
    }


def quality_mlp(holds):
    error = 0.5 if holds else 0.7
    encodings = {"linear": 0.9 if holds else 0.69, "ensemble": 1.1, "thermometer": 1.2 if holds else 0.695}
    strategies = {
        "dct alone": {"psnr": [30, 33]},
        "nlevel alone": {"psnr": [20, 33.5]},
        "predicted choice": {"psnr": [30.1, 33.6 if holds else 33.4], "spread": [5, 5]},
        "dct alone, shared bits": {"psnr": [31, 34]},
        "predicted choice, shared bits": {"psnr": [31, 34.1], "spread": [4, 4.9 if holds else 5.1]},
    }
    return {
        "errors": {
            "dct": encodings | {"binary": error, "slot_range": 0.8},
            "nlevel": encodings | {"binary": 0.8, "slot_range": error},
        },
        "extended": {"dct": error, "nlevel": error},
        "hidden": {"linear": {"5": 1, "20": 0.99}, "binary": {"5": 1, "20": 0.91 if holds else 0.89}},
        "strategies": {"paper": strategies, "extended": strategies},
    }


def autoencoder(holds):
    sign = 1 if holds else -1

    def sizes(ratio, gain):
        return [[ratio, 30 + sign * gain]] * 3

    return {
        "epochs_on_lena": [sign, 2 * sign, 3 * sign],
        "epochs_on_video": [sign, 2 * sign, 3 * sign],
        "scenes": {
            "complex": {"complex": 30, "simple": 30 + 5 * sign},
            "simple": {"simple": 34, "complex": 25},
        },
        "direct": sizes(12.8, 0),
        "periodic": {"3": sizes(12, 0.9), "6": sizes(12.3, 0.6), "10": sizes(12.6, 0.4)},
        "late": sizes(12.6, 0.3),
        "adaptive": [[[12.6 + 0.1 * sign, 30 + 0.3 * sign - (not holds)]]] * 3,
        "motion": [[[13, 30], [15, 29.95 if holds else 29.8]], [[7, 31]], [[14, 29.9 if holds else 30.1]]],
        "case_9": {
            "motion": {"points": [[10, 30], [20, 28]], "blocks": 1000},
            "motion-retrain": {"points": [[15, 29 + 0.1 * sign]], "blocks": 1000 - sign},
        },
    }


@pytest.mark.parametrize("holds", [True, False])
@pytest.mark.parametrize("paper", PAPERS)
def test_every_verdict_follows_its_measurements(paper, holds):
    claims = judge(paper, globals()[paper](holds))
    assert len(claims) >= 5
    assert [claim["claim"] for claim in claims if claim["holds"] != holds] == []


def test_the_summary_counts_only_the_paper_s_own_claims_and_gives_each_failure_its_reason():
    results = {"claims": judge("vfem", vfem(True) | {"blocks": blocks(16, False)})}
    assert claim_counts(results) == (3, 4)
    held, failed = summary_as_markdown(results).split("Not reproduced")
    assert "3 of the 4 claims" in held and "16×16" not in held
    assert "0.06 dB behind 4×4. A smaller block has" in failed
