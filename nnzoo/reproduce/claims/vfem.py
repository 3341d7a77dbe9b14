"""The claims of He and Chen."""

from collections.abc import Iterator

from nnzoo.reproduce.claims import Claim, Measured
from nnzoo.reproduce.claims.post_filters import block_claim, gain_claims, hidden_claim, images_claim


def claims(measured: Measured) -> Iterator[Claim]:
    yield from gain_claims("The gains of Table 1", measured["papers_gains"], measured["gains"])
    yield block_claim("16×16 is the most suitable block", 16, measured["blocks"])
    yield hidden_claim(measured["hidden"])
    yield images_claim("More training images gain more", 3, measured["images"])
