"""The claims of He, Chen, Luk and Istepanian."""

from collections.abc import Iterator

from nnzoo.reproduce.claims import Claim, Measured
from nnzoo.reproduce.claims.post_filters import block_claim, gain_claims, hidden_claim, images_claim

BLOCKS = {"jpeg": 16, "vq": 16, "quadtree": 16, "predictive": 8}


def claims(measured: Measured) -> Iterator[Claim]:
    yield from gain_claims("The gains on Lena", measured["papers_gains"], measured["gains"])
    text = "NNVM beats Reeve's and Paek's filters"
    for protocol, suffix in (("fixed", ""), ("averaged", ", with our flipped crops and averaged placements")):
        leads = measured["leads_over_filters"][protocol]
        wins = sum(lead > 0 for lead in leads)
        reason = "both filters are only cited, and our readings of them gain more on Lena than the paper's"
        yield Claim(
            text + suffix, wins == len(leads), f"in {wins} of {len(leads)} rows", reason, bool(suffix)
        )
    for coder, block in BLOCKS.items():
        yield block_claim(
            f"{block}×{block} is an adequate block for {coder}", block, measured["blocks"][coder]
        )
    yield hidden_claim(measured["hidden"])
    yield images_claim("Many training images are needed", 1, measured["images"])
