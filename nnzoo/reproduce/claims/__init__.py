"""Each paper's claims, judged from a reproduction's measurements and from nothing else."""

import importlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

Measured = Mapping[str, Any]  # plain data, as in results.json


@dataclass(frozen=True)
class Claim:
    """`reason` says why it fails, if it does. A `departure` is about a change of ours, and is not counted."""

    claim: str
    holds: bool
    evidence: str
    reason: str = ""
    departure: bool = False


def judge(paper: str, measured: Measured) -> list[dict[str, Any]]:
    """The claims of a paper, as results.json has them."""
    claims = importlib.import_module(f"{__name__}.{paper}").claims(measured)
    return [
        asdict(each) | {"holds": bool(each.holds), "reason": "" if each.holds else each.reason}
        for each in claims
    ]


def span(values: Iterable[float], unit: str = " dB") -> str:
    """Such as `-0.10 to +0.25 dB`."""
    ordered = sorted(values)
    return f"{ordered[0]:+.2f} to {ordered[-1]:+.2f}{unit}"
