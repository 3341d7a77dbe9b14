"""The models of a comparison that do the same job, with their scores and what the page shows of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from torch import Tensor

from nnzoo.coders.damage import Damage
from nnzoo.comparison.crops import Crop
from nnzoo.comparison.entries import Entry
from nnzoo.evaluation.lambda_sweeps import LAMBDA_KEYS, lmbda_label
from nnzoo.evaluation.paper import Paper
from nnzoo.evaluation.ranking import best_first, differing_settings
from nnzoo.evaluation.results import Origin, Scores
from nnzoo.support.tables import Table
from nnzoo.zoo.catalogue import pretrained_names

Images = Mapping[str, Tensor]
Curves = dict[str, list[Scores]]
Advance = Callable[[], None]

PEERS = ("jpeg", "webp", "avif")
AGAINST = ("bd_rate_psnr", "gain")


@dataclass(frozen=True)
class Choices:
    """What the user chose for a comparison.

    Attributes:
        data: the name of the set.
        scope: which pictures are scored and how, for a title.
        bpp: of the codecs' crops and of their maps of bits.
        quality: of the post-filters' coder. None takes that of the first of them.
        visual: whether codecs and kinds of damage are scored in SSIMULACRA2 too.
        tune: of the codecs that have tunes.
        peers: in place of the usual ones.
        preset: of the models that have presets. A peer keeps its usual one.
        damage: the kinds on which post-filters are scored, by their labels.
    """

    data: str
    scope: str
    in_colour: bool
    bpp: float
    quality: int | None = None
    visual: bool = False
    tune: str | None = None
    peers: Sequence[object] = ()
    anchor: object = None
    preset: str | None = None
    damage: Mapping[str, Damage] = field(default_factory=dict)


@dataclass
class Section:
    """`scores` and `settings` are by the model's name, best first. `curves` hold those of the `peers` too.

    `against` has, for each codec of one rate or sweep of them, its scores against each other curve.
    `standings` has every codec against the `anchor`, and `origins` has the version and the tune of each.
    `tables` are any further ones, and `notes` are sentences to show below them.
    """

    title: str
    scores: dict[str, Scores]
    settings: dict[str, Scores] = field(default_factory=dict)
    curves: dict[str, list[Scores]] = field(default_factory=dict)
    peers: list[str] = field(default_factory=list)
    crops: list[Crop] = field(default_factory=list)
    against: dict[str, dict[str, Scores]] = field(default_factory=dict)
    anchor: str | None = None
    standings: dict[str, Scores] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    paper: Paper = field(default_factory=Paper)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def ranked(section: Section, entries: Sequence[Entry]) -> Section:
    """The section with its best model first, and with each model's size and settings."""
    by_name = {entry.name: entry for entry in entries}
    order = [by_name[name] for name in best_first(section.scores)]
    section.scores = {
        each.name: section.scores[each.name] | {"parameters": each.network.parameter_count()}
        for each in order
    }
    section.settings = _settings(order)
    return section


def _settings(entries: Sequence[Entry]) -> dict[str, Scores]:
    """Those in which the runs differ. A pretrained model shows none: nearly all of its own would differ."""
    runs = {entry.name: entry.network.provenance for entry in entries if entry.name not in pretrained_names()}
    differing = differing_settings(runs)
    if any(entry.members for entry in entries):
        for entry in filter(lambda entry: entry.name in runs, entries):
            values = (lmbda_label(each.network) for each in entry.members or [entry])
            differing[entry.name][LAMBDA_KEYS[0]] = ", ".join(filter(None, values))
    blank = dict.fromkeys(next(iter(differing.values()), ()), "")
    return {entry.name: differing.get(entry.name, blank) for entry in entries}
