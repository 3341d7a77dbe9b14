"""The claims that the VFEM and NNVM papers share. Gains are in dB, by the value of a setting as text."""

from collections.abc import Iterator, Mapping, Sequence

from nnzoo.reproduce.claims import Claim

NEGLIGIBLE = 0.05


def gain_claims(text: str, papers: Sequence[float], ours: Mapping[str, Sequence[float]]) -> Iterator[Claim]:
    """`ours` has the gains of each protocol, in the order of the paper's."""
    reached = {name: sum(a >= b for a, b in zip(gains, papers, strict=True)) for name, gains in ours.items()}
    evidence = {name: f"reached in {count} of {len(papers)} cases" for name, count in reached.items()}
    reason = (
        "the fixed blocks of so few images overfit, and the paper does not say how it avoided that; "
        f"with flipped crops of the same images they are {evidence['augmented']}"
    )
    yield Claim(text, reached["fixed"] == len(papers), evidence["fixed"], reason)
    text = f"{text}, with our flipped crops and averaged placements"
    yield Claim(text, reached["averaged"] == len(papers), evidence["averaged"], departure=True)


def block_claim(text: str, block: int, gains: Mapping[str, float]) -> Claim:
    """Whether `block` gains as much as any other size."""
    best = max(gains, key=gains.__getitem__)
    behind = gains[best] - gains[str(block)]
    evidence = f"{behind:.2f} dB behind {best}×{best}" if behind else "it is the best"
    reason = "a smaller block has fewer weights and more samples, so it overfits less" * (int(best) < block)
    return Claim(f"{text} (within {NEGLIGIBLE} dB of the best)", behind < NEGLIGIBLE, evidence, reason)


def hidden_claim(gains: Mapping[str, float]) -> Claim:
    """Whether 40 hidden units gain as much as 80."""
    more = gains["80"] - gains["40"]
    text = f"40 hidden units are enough (more add under {NEGLIGIBLE} dB)"
    reason = "Adam, stopped at its best step, gets more from a wide layer than the paper's training did"
    return Claim(text, more < NEGLIGIBLE, f"80 add {more:+.2f} dB", reason)


def images_claim(text: str, few: int, gains: Mapping[str, float]) -> Claim:
    """Whether eight training images gain more than `few`."""
    more = gains["8"] - gains[str(few)]
    return Claim(text, more > NEGLIGIBLE, f"8 add {more:+.2f} dB to {few}")
