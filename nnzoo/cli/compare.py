"""nnzoo compare."""

import logging
import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from nnzoo.cli.arguments import MODEL_HELP, add_output
from nnzoo.support.console import print_line
from nnzoo.support.errors import NnzooError, check_range
from nnzoo.support.files import check_output, exists, guarded, write_text
from nnzoo.support.targets import DEFAULT_PRESET, PRESETS, TUNES

if TYPE_CHECKING:
    from nnzoo.comparison.entries import Entry
    from nnzoo.evaluation.lossless_sets import LosslessSet

log = logging.getLogger(__name__)

_CROP_BPP = 0.4


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("models", nargs="+", metavar="MODEL_OR_SWEEP", help=f"{MODEL_HELP}; or a folder of runs")
    add("--data", metavar="SET", help="a data set or a folder (default: the images that the runs held out)")
    add_output(parser, "DIR", "the folder for index.html, points.csv, table.tex and the PDF figures")
    add(
        "--peer",
        action="append",
        default=[],
        help="in place of the usual ones, and as often as you like: a coder, a MODEL, a sweep, a curve in "
        "CompressAI's JSON format, or the YAML that describes a program. "
        "For a lossless JPEG coder: lepton, jxl or a MODEL. "
        "For a tiny_lossless: jxl, jpegls, webp, auto or a MODEL",
    )
    add(
        "--anchor",
        metavar="PEER",
        help="the peer or the model that codecs are ranked against (default: jpeg, or the first peer)",
    )
    add("--grey", action="store_true", help="score the luma alone, as when every model was trained on grey")
    add("--bpp", type=float, metavar="X", help=f"the rate of the codecs' crops (default: {_CROP_BPP})")
    add(
        "--quality",
        type=int,
        metavar="Q",
        help="of the JPEG, WebP or AVIF that post-filters repair; "
        "or at which a picture is saved for a lossless JPEG coder",
    )
    add(
        "--damage",
        action="append",
        default=[],
        metavar="KIND",
        help="score post-filters on this, and as often as you like: webp, avif, shrunk, enlarged, reposted, "
        "random, or YAML with steps (default: the first five, if a model is a tiny_restorer)",
    )
    add("--max-error", type=int, metavar="N", help="score a tiny_lossless and its peers within this bound")
    add(
        "--visual",
        action="store_true",
        help="also score codecs and kinds of damage in SSIMULACRA2, which is slow",
    )
    add(
        "--tune",
        choices=TUNES,
        help="of the models that have tunes (default: psnr, or visual beside --visual)",
    )
    add("--preset", choices=PRESETS, help=f"of the models that have presets (default: {DEFAULT_PRESET})")
    add("--device", default="cpu", help="cpu (default), cuda or mps")


def run(options: Namespace) -> list[dict[str, Any]]:
    """One object a model, best first among those that do the same job."""
    page = options.output / "index.html"
    check_output(page, options.force)
    bpp = _CROP_BPP if options.bpp is None else options.bpp
    check_range("--bpp", bpp, 1e-4, math.inf)

    from nnzoo.coders.pillow import PillowCoder
    from nnzoo.comparison.damage import kinds_named
    from nnzoo.comparison.entries import choose_images, load_entries, with_sweeps_joined
    from nnzoo.comparison.lossless import Rivals, compare_lossless, share_peers
    from nnzoo.comparison.page import further_tables, render_page, table_of
    from nnzoo.comparison.section import Choices
    from nnzoo.comparison.sections import compare_entries, is_by_damage
    from nnzoo.comparison.video import compare_video
    from nnzoo.data.clip_sets import find_clips
    from nnzoo.evaluation.jpeg_scoring import JpegSet
    from nnzoo.evaluation.paper import Paper, check_paper_outputs, figures_in
    from nnzoo.evaluation.peers import usual_tune
    from nnzoo.evaluation.pictures import scored_pictures
    from nnzoo.evaluation.published import published_curves
    from nnzoo.layers.precision import device_named
    from nnzoo.models.base import Codec
    from nnzoo.models.tiny_jpeg.network import TinyJpeg
    from nnzoo.models.tiny_lossless.network import TinyLossless
    from nnzoo.models.tiny_video.network import TinyVideo
    from nnzoo.support.terminal import Progress, print_table

    check_paper_outputs(options.output, options.force)
    device, entries = device_named(options.device), load_entries(options.models)
    networks = [entry.network.to(device) for entry in entries]
    kinds = kinds_named(options.damage)
    by_damage = is_by_damage(networks, kinds)
    if kinds and not by_damage:
        log.warning("--damage has no effect: no model is a post-filter")
    for_codecs = {"--bpp": options.bpp is not None, "--visual": options.visual and not by_damage}
    for flag, is_given in for_codecs.items():
        if is_given and not any(isinstance(each, Codec) for each in networks):
            log.warning("%s has no effect: no model is a codec of images", flag)
    for flag, is_given in {"--peer": options.peer, "--anchor": options.anchor}.items():
        if is_given and not any(
            isinstance(each, Codec | TinyVideo | TinyJpeg | TinyLossless) for each in networks
        ):
            log.warning("%s has no effect: no model is a codec", flag)
    peers, anchor = [_peer(each) for each in options.peer], options.anchor and _peer(options.anchor)
    tune = options.tune or usual_tune(options.visual)
    uses_quality = any(isinstance(getattr(each, "coder", None), PillowCoder) for each in networks)
    videos = [entry for entry in entries if isinstance(entry.network, TinyVideo)]
    sets = _lossless_sets(entries, options)
    has_lossy_codec = any(isinstance(each, Codec | TinyVideo) for each in networks)
    shares, (peers, anchor) = share_peers(
        [type(each) for each in sets], has_lossy_codec, Rivals(peers, anchor)
    )
    sections = [compare_lossless(entries, files, rivals) for files, rivals in zip(sets, shares, strict=True)]
    scopes = [files.scope for files in sets]
    for jpegs in (files for files in sets if isinstance(files, JpegSet)):
        uses_quality = uses_quality or jpegs.saved_count > 0
        if options.grey and jpegs.jpeg_count:
            log.warning("--grey has no effect on a JPEG that is coded losslessly")
    if options.quality is not None and not uses_quality:
        log.warning(
            "--quality has no effect: no model repairs a format that has one, and no picture is saved"
        )
    if others := [
        entry for entry in entries if not isinstance(entry.network, TinyVideo | TinyJpeg | TinyLossless)
    ]:
        name, files = choose_images(others, options.data)
        in_colour = not options.grey and any(each.network.channels == 3 for each in others)
        bands = max((each.network.channels for each in others if each.network.keeps_samples), default=None)
        if bands and options.grey:
            log.warning("--grey has no effect: a model takes the samples as they are")
        images = dict(scored_pictures(files, [each.network for each in others], in_colour))
        if not images:
            raise NnzooError(f"{name}: none of its images can be read. Get whole copies.")
        others, published = with_sweeps_joined(others), published_curves(files) if in_colour else {}
        kind = {1: "grey", 3: "colour"}.get(bands or (3 if in_colour else 1), f"{bands} bands")
        scopes.append(f"{name} ({len(images)}, in {kind})")
        choices = Choices(
            name,
            scopes[-1],
            in_colour,
            bpp,
            options.quality,
            options.visual,
            tune,
            peers,
            anchor,
            options.preset,
            kinds,
        )
        with Progress("compare", len(others) * len(images)) as progress:
            sections += compare_entries(others, images, choices, published, progress.advance)
    if videos:
        name, files = choose_images(videos, options.data, find_clips)
        scopes.append(f"{name} ({len(files)}, in {'grey' if options.grey else 'colour'})")
        if any(isinstance(each, Codec) for each in networks):  # the peers were theirs
            peers, anchor = [], None
        choices = Choices(
            name, scopes[-1], not options.grey, bpp, peers=peers, anchor=anchor, preset=options.preset
        )
        with Progress("compare", len(videos) * len(files)) as progress:
            sections.append(compare_video(videos, files, choices, progress.advance))
    elif options.preset and not any(
        isinstance(each, Codec) and "preset" in each.options for each in networks
    ):
        log.warning("--preset has no effect: no model has presets")
    if options.tune and not any(each.tune for section in sections for each in section.origins.values()):
        log.warning("--tune has no effect: no model has tunes")
    scope = " and ".join(dict.fromkeys(scopes))
    for earlier in figures_in(options.output) if options.force and page.exists() else ():
        earlier.unlink()
    with guarded(page, options.force):
        write_text(page, render_page(sections, scope))
    Paper.joined(section.paper for section in sections).write(options.output)
    if not options.json:
        print_line(f"On {scope}")
        for section in sections:
            for table in [(section.title, *table_of(section)), *further_tables(section)]:
                print_table(*table)
            for note in section.notes:
                print_line(note)
        print_line(f"page: {page}")
    return [
        {"name": model, **scores, "settings": section.settings[model], "group": section.title}
        | {"tune": section.origins[model].tune, "anchor": section.anchor}
        | {"versions": {name: each.version for name, each in section.origins.items()}}
        | ({"against": section.against[model]} if model in section.against else {})
        | ({"notes": section.notes} if section.notes else {})
        for section in sections
        for model, scores in section.scores.items()
    ]


def _lossless_sets(entries: list["Entry"], options: Namespace) -> list["LosslessSet"]:
    """One for each kind of lossless model among them."""
    from nnzoo.comparison.entries import choose_images
    from nnzoo.evaluation.jpeg_scoring import JpegSet
    from nnzoo.evaluation.sample_scoring import SampleSet

    sets: list[LosslessSet] = []
    if group := [entry for entry in entries if isinstance(entry.network, JpegSet.network_class)]:
        sets.append(JpegSet(*choose_images(group, options.data), options.quality, not options.grey))
    if group := [entry for entry in entries if isinstance(entry.network, SampleSet.network_class)]:
        sets.append(SampleSet(*choose_images(group, options.data), options.max_error))
        if options.grey:
            log.warning("--grey has no effect on a tiny_lossless, which takes the samples as they are")
    elif options.max_error is not None:
        log.warning("--max-error has no effect: no model is a tiny_lossless")
    if sets and options.device != "cpu":
        log.warning("--device has no effect on a lossless model, which codes on the CPU")
    return sets


def _peer(text: str) -> object:
    """A program may be described in place, as YAML in braces."""
    from nnzoo.evaluation.peer_programs import parse_program

    return parse_program(text, "--peer") if text.startswith("{") and not exists(text) else text


def show(results: list[dict[str, Any]]) -> None:
    """`run` has printed the tables, which hold more than the results do."""
