"""Scoring models side by side. Those that do the same job make one section, and are ranked within it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from torch import Tensor

from nnzoo.coders.base import Coder
from nnzoo.coders.pillow import PillowCoder
from nnzoo.comparison.codecs import compare_codecs, measured
from nnzoo.comparison.crops import crops_of
from nnzoo.comparison.damage import compare_by_damage
from nnzoo.comparison.entries import Entry
from nnzoo.comparison.section import PEERS, Advance, Choices, Curves, Images, Section, ranked
from nnzoo.data.pixels import to_grey
from nnzoo.evaluation.enhancers import examine_enhancer
from nnzoo.evaluation.figures import curve_figures
from nnzoo.evaluation.paper import plain_paper, point_rows
from nnzoo.evaluation.peer_choice import peers_named
from nnzoo.evaluation.peers import eight_bits_for, grey_or_rgb
from nnzoo.evaluation.predictors import examine_advisor, examine_quality_mlp
from nnzoo.evaluation.results import CodecResults, Origin, Scores, average
from nnzoo.evaluation.versions import version_of_weights
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.models.base import Codec, Network
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.codec_advisor.network import CodecAdvisor
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.support.errors import UsageError


def compare_entries(
    entries: Sequence[Entry], images: Images, choices: Choices, published: Curves, advance: Advance
) -> list[Section]:
    """A section for each job, with its best model first."""
    groups: dict[str, list[Entry]] = defaultdict(list)
    by_damage = is_by_damage([entry.network for entry in entries], choices.damage)
    for entry in entries:
        is_together = by_damage and isinstance(entry.network, Enhancer)
        groups["Post-filters" if is_together else _job_of(entry)].append(entry)
    sections = []
    for job, group in groups.items():
        networks: dict = {entry.name: entry.network for entry in group}
        if isinstance(group[0].network, Codec):
            section = compare_codecs(group, images, choices, published, advance)
        elif isinstance(group[0].network, Enhancer):
            compare = compare_by_damage if by_damage else _enhancers
            section = compare(networks, _in_eight_bits(images, job), choices, advance)
        else:
            plain = _in_eight_bits(images, job)
            scores = {name: _predictor(network, plain, advance) for name, network in networks.items()}
            section = _plain_section(f"{job}, by their mean error in dB", networks, scores, choices.scope)
        sections.append(ranked(section, group))
    return sections


def is_by_damage(networks: Sequence[Network], chosen_kinds: Collection[str]) -> bool:
    """Whether the post-filters among them are scored by kind of damage, and not each on its coder."""
    return any(isinstance(each, Enhancer if chosen_kinds else TinyRestorer) for each in networks)


def _job_of(entry: Entry) -> str:
    network = entry.network
    if isinstance(network, Enhancer | QualityMlp):
        kind = "Post-filters" if isinstance(network, Enhancer) else "Quality predictors"
        return f"{kind} for {network.config['coder']['name']}"
    if isinstance(network, Codec | CodecAdvisor):
        return "Codecs" if isinstance(network, Codec) else "Codec advisors"
    raise UsageError(f"{entry.name}: compare does not know how to score a {type(network).__name__}")


def _in_eight_bits(images: Images, job: str) -> Images:
    return {name: eight_bits_for(grey_or_rgb(image, job)) for name, image in images.items()}


def _plain_section(
    title: str, networks: Mapping[str, Network], scores: Mapping[str, Mapping[str, Scores]], scope: str
) -> Section:
    """From each model's `scores` on each image."""
    origins = {name: Origin("model", version_of_weights([each])) for name, each in networks.items()}
    means = {name: average(rows.values()) for name, rows in scores.items()}
    return Section(title, means, origins=origins, paper=plain_paper(scores, f"{title}. On {scope}.", origins))


def _enhancers(
    enhancers: Mapping[str, Enhancer], images: Images, choices: Choices, advance: Advance
) -> Section:
    first = next(iter(enhancers.values()))
    shared = {key: value for key, value in first.config["coder"].items() if key != "name"}
    if choices.quality is not None and isinstance(first.coder, PillowCoder):
        shared = {"quality": choices.quality}
    # A coder that was fitted keeps its own codebook or predictor, and the settings that go with it.
    coders = {
        name: each.coder if each.coder.state_dict() else each.coder_with(shared)
        for name, each in enhancers.items()
    }
    scores: dict[str, dict[str, Scores]] = {name: {} for name in enhancers}
    for name, enhancer in enhancers.items():
        for label, image in images.items():
            scores[name][label] = examine_enhancer(enhancer, coders[name], image).scores
            advance()
    coder, coder_name = next(iter(coders.values())), first.config["coder"]["name"]

    def views(image: Tensor) -> dict[str, tuple[Tensor, float]]:
        coded = coder.code(image)
        repaired = {name: _repaired(each, coders[name], image) for name, each in enhancers.items()}
        return repaired | {f"{coder_name}, not repaired": (coded.pixels, coded.bpp)}

    setting = ", ".join(f"{key} {value}" for key, value in shared.items() if value is not None)
    title = f"Post-filters, by the dB gained on {coder_name} at {setting}"
    section = _plain_section(title, enhancers, scores, choices.scope)
    section.crops = crops_of(images, views)
    is_standard = coder_name in (*PEERS, "jpeg2000")  # any other gives one point, at its own setting
    peers = peers_named([coder_name, *PEERS] if is_standard else PEERS)
    if is_standard:
        plain = next(iter(peers.values()))
        codecs = {
            name: measured(
                replace(plain, decode=partial(_decode_and_repair, each, coder), origin=section.origins[name]),
                images,
            )
            for name, each in enhancers.items()
        }
    else:
        codecs = {name: CodecResults([row]) for name, row in section.scores.items()}
    codecs |= {name: measured(peer, images) for name, peer in peers.items()}
    section.peers, section.curves = list(peers), {name: each.curve for name, each in codecs.items()}
    section.origins |= {name: peer.origin for name, peer in peers.items()}
    section.paper.points += point_rows({name: each for name, each in codecs.items() if each.by_image})
    section.paper.figures = curve_figures(codecs, enhancers, None, choices.scope)
    return section


def _predictor(network: Network, images: Images, advance: Advance) -> dict[str, Scores]:
    rows = {}
    for name, image in images.items():
        if isinstance(network, CodecAdvisor):
            found = examine_advisor(network, image).scores
            errors = [found[key] for key in found if key.endswith("_db") and found[key] is not None]
            rows[name] = {"mae": sum(errors) / len(errors) if errors else None} | found
        elif isinstance(network, QualityMlp):
            rows[name] = examine_quality_mlp(network, to_grey(image)).scores
        advance()
    return rows


def _repaired(enhancer: Enhancer, coder: Coder, image: Tensor) -> tuple[Tensor, float]:
    coded = coder.code(image)
    return enhancer.enhance(coded.pixels, Quantisation.of_file(coded.data)), coded.bpp


def _decode_and_repair(enhancer: Enhancer, coder: Coder, data: bytes) -> Tensor:
    return enhancer.enhance(coder.decode(data), Quantisation.of_file(data))
