"""The claims of Fleury and Egger. Errors are mean absolute errors in dB, on the test split."""

from collections.abc import Iterator

from nnzoo.reproduce.claims import Claim, Measured, span

TABLE_3 = {"dct": ("binary", 0.504), "nlevel": ("slot_range", 0.678)}


def claims(measured: Measured) -> Iterator[Claim]:
    yield from _accuracy_claims(measured)
    gain = max(1 - errors["20"] / errors["5"] for errors in measured["hidden"].values())
    yield Claim(
        "More than 5 hidden units gain little (under a tenth)", gain < 0.1, f"20 gain up to {gain:.0%}"
    )
    for features, suffix in (("paper", ""), ("extended", ", with our extended features")):
        strategies = measured["strategies"][features]
        alone = map(max, strategies["dct alone"]["psnr"], strategies["nlevel alone"]["psnr"])
        gains = [
            ours - best for ours, best in zip(strategies["predicted choice"]["psnr"], alone, strict=True)
        ]
        pairs = (strategies[f"{name}, shared bits"]["psnr"] for name in ("predicted choice", "dct alone"))
        shared_gains = [ours - dct for ours, dct in zip(*pairs, strict=True)]
        yield Claim(
            f"Choosing by prediction does not lose to either coder alone{suffix}",
            min(gains + shared_gains) >= 0,
            f"by {span(gains)} at equal rate, and by {span(shared_gains)} with shared bits",
            "the DCT is the better coder almost everywhere in a photograph, so a wrong choice loses more "
            "than a right one gains",
            bool(suffix),
        )
        spreads = (
            strategies[name]["spread"] for name in ("predicted choice, shared bits", "predicted choice")
        )
        changes = [shared - even for shared, even in zip(*spreads, strict=True)]
        text = f"Sharing the bits evens out the regions' quality{suffix}"
        yield Claim(text, max(changes) < 0, f"the spread changes by {span(changes)}", departure=bool(suffix))


def _accuracy_claims(measured: Measured) -> Iterator[Claim]:
    gaps = []
    for coder, (encoding, published) in TABLE_3.items():
        errors, extended = measured["errors"][coder], measured["extended"][coder]
        best = min(errors, key=errors.__getitem__)
        yield Claim(
            f"The best encoding for {coder} is {encoding}",
            best == encoding,
            f"{best} leads by {errors[encoding] - errors[best]:.2f} dB" if best != encoding else "it is",
            "that is small beside the error that all encodings of these features share",
        )
        text = f"The PSNR of {coder} is predicted to {published} dB"
        reason = (
            "the paper leaves its regions, its pixel types and its measure of accuracy undefined; as we read "
            "them, the six features say too little, and a linear scale of variance loses more"
        )
        yield Claim(text, errors[best] <= published, f"{errors[best]:.2f} dB at best", reason)
        yield Claim(
            f"{text}, with our extended features", extended <= published, f"{extended:.3f} dB", departure=True
        )
        gaps.append(min(errors["ensemble"], errors["thermometer"]) - errors["binary"])
    yield Claim(
        "Ensemble and thermometer are worse than binary", min(gaps) > 0, f"by {min(gaps):.2f} dB or more"
    )
