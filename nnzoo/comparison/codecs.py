"""The section of a comparison that holds image codecs."""

from collections.abc import Sequence

from torch import Tensor

from nnzoo.comparison.crops import crops_of
from nnzoo.comparison.entries import Entry
from nnzoo.comparison.section import AGAINST, PEERS, Advance, Choices, Curves, Images, Section
from nnzoo.data.pixels import to_grey
from nnzoo.evaluation.codecs import compare_curves, measure_curve
from nnzoo.evaluation.figures import (
    MAPPED_IMAGES,
    bit_map_figures,
    image_paper,
    spaced_out,
    with_few_published,
)
from nnzoo.evaluation.lambda_sweeps import has_one_rate
from nnzoo.evaluation.paper import tune_note
from nnzoo.evaluation.peer_choice import FOR_ONE_RATE, Lineup, identity_of
from nnzoo.evaluation.peer_coders import FOR_SAMPLES, installed_peers
from nnzoo.evaluation.peers import Peer
from nnzoo.evaluation.pictures import common_peak
from nnzoo.evaluation.results import CodecResults, Scores
from nnzoo.evaluation.standings import standings
from nnzoo.models.base import Codec
from nnzoo.models.base.assessment import MODEL
from nnzoo.zoo.loading import load_as


def compare_codecs(
    entries: Sequence[Entry], images: Images, choices: Choices, published: Curves, advance: Advance
) -> Section:
    own = {
        entry.name: Peer.of_models(
            [load_as(Codec, each.network) for each in entry.members or [entry]], choices.tune, choices.preset
        )
        for entry in entries
    }
    (lineup, anchor), peak = _lineup(entries, images, choices, published), common_peak(images.values())
    coders = own | lineup.peers
    codecs = {
        name: measured(coder, images, advance if name in own else None, choices.visual, peak)
        for name, coder in coders.items()
    } | lineup.curves
    note = tune_note(each.origin.tune for each in codecs.values())
    if choices.preset and any("preset" in getattr(entry.network, "options", ()) for entry in entries):
        note += f"; preset: {choices.preset}"
    note += "" if peak in (None, 255) else f"; PSNR at a peak of {peak:g}"
    ranks, paper = standings(codecs, anchor), image_paper(codecs, list(own), anchor, choices.scope + note)
    mapped = {name: images[name] for name in spaced_out(list(images), MAPPED_IMAGES)}
    paper.figures |= bit_map_figures(
        {name: coders[name] for name in (*own, anchor) if name in coders},
        codecs,
        mapped,
        dict.fromkeys(mapped, choices.bpp),
        choices.scope + note,
    )
    return Section(
        f"Codecs, by BD-rate in percent against {anchor}, with a charge for any PSNR that one cannot reach"
        + note,
        {name: {key: value for key, value in ranks[name].items() if key != "rank"} for name in own},
        curves={name: each.curve for name, each in codecs.items()},
        peers=[name for name in with_few_published(codecs, anchor) if name not in own],
        crops=crops_of(
            images,
            lambda image: {name: _near_rate(each, image, choices.bpp) for name, each in coders.items()},
            peak,
        ),
        against={
            entry.name: _against_each(entry.name, codecs)
            for entry in entries
            if has_one_rate(entry.network) or choices.peers
        },
        anchor=anchor,
        standings=ranks,
        origins={name: each.origin for name, each in codecs.items()},
        paper=paper,
    )


def measured(
    coder: Peer,
    images: Images,
    advance: Advance | None = None,
    visual: bool = False,
    peak: float | None = None,
) -> CodecResults:
    """Its curve on each image."""
    first = next(iter(images.values()))[:, :64, :64]
    coder.decode(coder.encode(first, coder.settings[0]))  # so that no time includes the warm-up
    by_image = {}
    for name, image in images.items():
        by_image[name] = measure_curve(coder, image, visual, peak)
        if advance:
            advance()
    return CodecResults.of_images(by_image, coder.origin)


def _lineup(
    entries: Sequence[Entry], images: Images, choices: Choices, published: Curves
) -> tuple[Lineup, str]:
    """The peers, and the anchor's label. All come from the command line, and so may be programs."""
    for_samples = any(entry.network.keeps_samples for entry in entries)
    usual = FOR_ONE_RATE if any(has_one_rate(entry.network) for entry in entries) else PEERS
    names = {entry.name: entry.name for entry in entries}
    lineup = Lineup(
        names, published, choices.tune, for_samples, choices.data, choices.in_colour, list(images)
    )
    for peer in choices.peers or (FOR_SAMPLES if for_samples else (*usual, *installed_peers())):
        if identity_of(peer) not in map(identity_of, names):
            lineup.add(peer, may_run=True)
    return lineup, lineup.add_anchor(
        choices.anchor or (FOR_SAMPLES if for_samples else PEERS)[0], may_run=True
    )


def _against_each(name: str, codecs: dict[str, CodecResults]) -> dict[str, Scores]:
    tested = codecs[name].curve
    rows = {
        other: compare_curves({"peer": each.curve, MODEL: tested})["peer"]
        for other, each in codecs.items()
        if other != name
    }
    return {other: {key: row[key] for key in AGAINST} for other, row in rows.items()}


def _near_rate(coder: Peer, image: Tensor, bpp: float) -> tuple[Tensor, float]:
    """The decoded picture and its rate, at the highest setting within `bpp`, or else at the lowest."""
    data = coder.encode_within(image, bpp * image[0].numel() / 8)
    result = coder.decode(data)
    return to_grey(result) if len(image) == 1 else result, 8 * len(data) / image[0].numel()
