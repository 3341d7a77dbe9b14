"""From a run's data settings to its pool and its validation images: what is held, and what is streamed."""

import itertools
import logging
import math
import statistics
from collections.abc import Collection, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from torch import Tensor

from nnzoo.coders.base import NoCoder
from nnzoo.data.clips import ClipReader
from nnzoo.data.datasets import DatasetSource, Form, UsersDataset
from nnzoo.data.jpeg_files import centre_of, is_jpeg_file, items_at_once, read_with_jpegs_whole
from nnzoo.data.pairs import list_pairs
from nnzoo.data.pool import ImagePool, Reader, identity, read_all
from nnzoo.data.sets import ImageFile, chosen, list_images, measured, split, split_unmeasured, spread
from nnzoo.data.streaming import FileSource, Pace, StreamedPool, sample_of, usable
from nnzoo.data.whole_pages import read_whole
from nnzoo.data.workers import Source, Workers
from nnzoo.models.base.enhancer_module import EnhancerModule
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.support.errors import NnzooError, UsageError, check_range
from nnzoo.support.threads import core_count
from nnzoo.training.config_files import Config

log = logging.getLogger(__name__)

_STEPS_PER_SHARD = 200  # for clips, which are never streamed
_MOST_WORKERS = 4  # by default
_SAMPLE_ITEMS = 256  # that a streamed set is fitted on
_LEAST_MEGABYTES = 64  # for a streamed set, so that a small memory_mb still leaves it a fair sample
_HEADERS_TRIED, _FILES_TRIED = 64, 8  # to judge a set's size, and its files'
_GROUPS_IN_MEMORY = 3  # one in use, and two read ahead


class RunImages(NamedTuple):
    pool: ImagePool
    validation: dict[str, Tensor]
    training_count: int | None  # of files or items; None for a Dataset without a length


class _Validation(NamedTuple):
    images: dict[str, Tensor]
    held_out: Collection[bytes]  # the `identity` of every page or excerpt, used or not
    sample_bytes: int  # as `ImagePool` takes it


def open_images(config: Config, module: ZooModule) -> RunImages:
    """Raises UsageError for a wrong setting, and NnzooError for data that cannot be used."""
    _check_settings(config, module)
    if module.takes_clips:
        return _open_clips(config, module)
    if config.get("dataset") is not None:
        return _open_dataset(config, module)
    _set_pairs(config, module, bool(config.get("damaged")))
    return _open_files(config, module)


def _check_settings(config: Config, module: ZooModule) -> None:
    loader = config["loader"]
    check_range("loader.memory_mb", loader["memory_mb"], 0, math.inf)
    check_range("loader.memory_files", loader.get("memory_files", 0), 0, math.inf, whole=True)
    for key in ("val_count", "val_crop"):
        check_range(f"loader.{key}", loader[key], 1, math.inf, whole=True)
    for key, least, most in (("steps_per_shard", 1, math.inf), ("workers", 0, 1024)):
        if loader.get(key) is not None:
            check_range(f"loader.{key}", loader[key], least, most, whole=True)
    if loader.get("stills") and not (
        module.takes_clips or module.takes_jpeg_files or module.takes_whole_pages
    ):
        raise UsageError(
            "loader.stills adds to the set of a video codec or a lossless one, and this model is neither. "
            "Leave it out."
        )
    for key in ("damaged", "val_damaged"):
        if config.get(key) and not isinstance(module, EnhancerModule):
            raise UsageError(
                f"{key}= gives a post-filter its inputs, and {module.network.architecture} is none. "
                "Leave it out."
            )
    if config.get("val_damaged") and not config["val_data"]:
        raise UsageError("val_damaged= goes with val_data=. Give both, or neither.")
    if config.get("dataset") is None:
        return
    if module.takes_clips:
        raise UsageError("this model trains on clips, and dataset= gives pictures. Use data=FOLDER.")
    given = {"data": config["data"] not in ("builtin", None), "damaged": config.get("damaged")}
    given |= {"loader.stills": config["loader"].get("stills")}
    given |= {"images": config["images"], "val_images": config["val_images"] and not config["val_data"]}
    for key in filter(given.get, given):
        default = "builtin" if key == "data" else "null"
        raise UsageError(
            f"dataset= takes the place of {key}=. Leave out one of them, or set {key}={default}."
        )


def _set_pairs(config: Config, module: ZooModule, is_paired: bool) -> None:
    if config["val_data"] and bool(config.get("val_damaged")) != is_paired:
        raise UsageError(
            "a run on pairs validates on pairs. Give val_damaged=FOLDER beside val_data=."
            if is_paired
            else "val_damaged= is for a run that trains on pairs. Give damaged=FOLDER too, or leave it out."
        )
    if isinstance(module, EnhancerModule) and is_paired:
        module.use_pairs()
    elif isinstance(module, EnhancerModule) and isinstance(module.network.coder, NoCoder):
        raise UsageError("this post-filter has no coder. Give it pairs with damaged=FOLDER, or a coder=NAME.")


def _open_files(config: Config, module: ZooModule) -> RunImages:
    loader, channels, bits = config["loader"], module.network.channels, module.network.sample_bits
    name, most = config["data"], loader["val_count"]
    files = _listed(name, config.get("damaged"), config["images"])
    planes = channels * (2 if config.get("damaged") else 1)
    is_few = len(files) <= loader.get("memory_files", math.inf)
    is_held = loader["steps_per_shard"] is not None or (
        is_few and _may_fit(files, loader["memory_mb"] * 2**20 / planes)
    )
    files = measured(name, files) if is_held else files
    if config["val_data"] is None and config["val_images"] is None:
        training, validating = (split if is_held else split_unmeasured)(name, files, most)
    else:
        validating = _validation_files(config)
        training = _without(files, validating, name)
    validation = _validation_of_files(validating, config, module)
    if stills := loader.get("stills"):
        training = training + (measured(stills, list_images(stills)) if is_held else list_images(stills))

    size = sum(file.pixel_count for file in training) * channels * validation.sample_bytes
    if is_held and (loader["steps_per_shard"] is not None or size <= loader["memory_mb"] * 2**20):
        count, steps = module.images_per_steps
        pool = ImagePool(
            training,
            channels,
            config["seed"],
            loader["memory_mb"],
            loader["steps_per_shard"] or _STEPS_PER_SHARD,
            validation.held_out,
            _reader(module),
            validation.sample_bytes,
            count if steps == 1 and loader["steps_per_shard"] is None else None,
        )
    else:
        source = FileSource(training, channels, bits, config["seed"], validation.held_out, _reader(module))
        pool = _streamed(source, _pace_of(source, config, module), _workers(config), config, module)
    return RunImages(pool, validation.images, len(training))


def _open_clips(config: Config, module: ZooModule) -> RunImages:
    loader, name, channels = config["loader"], config["data"], module.network.channels
    clips = ClipReader(
        **{key: loader[f"clip_{key}"] for key in ("frames", "shrink") if f"clip_{key}" in loader}
    )
    files = clips.find(name, config["images"])
    if config["val_data"] is None and config["val_images"] is None:
        training, validating = split(name, files, loader["val_count"])
    else:
        validating = clips.find(config["val_data"] or name, config["val_images"])[: loader["val_count"]]
        training = _without(files, validating, name)
    if loader.get("stills"):
        training += clips.find(loader["stills"], None)
    excerpts = ((file.name, pixels) for file, pixels in clips.read(validating, channels))
    validation = _validation(excerpts, str(validating[0].path), config, channels)
    steps = loader["steps_per_shard"] or _STEPS_PER_SHARD
    pool = ImagePool(
        training, channels, config["seed"], loader["memory_mb"], steps, validation.held_out, clips.read
    )
    return RunImages(pool, validation.images, len(training))


def _open_dataset(config: Config, module: ZooModule) -> RunImages:
    """A Dataset is always streamed, since it may give another crop each time. Only its workers read it."""
    loader, network, dataset = config["loader"], module.network, UsersDataset(config["dataset"])
    workers = _workers(config)
    if dataset.length is None and workers.count > 1:
        if loader.get("workers"):
            log.warning(
                "%s is read by one worker, to keep its order. Give it an index for more.", dataset.name
            )
        workers = Workers(1)
    form = Form(
        network.channels,
        network.sample_bits,
        module.takes_floats,
        isinstance(module, EnhancerModule),
        jpeg_files=module.takes_jpeg_files,
        whole_pages=module.takes_whole_pages,
    )
    source = DatasetSource(dataset, form, config["seed"], 0 if config["val_data"] else loader["val_count"])
    if form.is_post_filter:
        (first,) = sample_of(replace(source, form=replace(form, pairs=None)), workers, 1, 0)
        source = replace(source, form=replace(form, pairs=len(first) == 2 * network.channels))
    _set_pairs(config, module, bool(source.form.pairs))

    if config["val_data"]:
        validation = _validation_of_files(_validation_files(config), config, module)
    else:
        # An iterable may shuffle itself, and must then hold out by the order that it trains in.
        seed = config["seed"] if dataset.length is None else 0
        with closing(workers.read(replace(source, seed=seed, validates=True))) as items:
            pictures = ((item.name, item.pictures[0]) for item in usable(items))
            validation = _validation(pictures, dataset.name, config, network.channels)
    source = replace(source, held_out=validation.held_out)
    pace = Pace(*module.images_per_steps)
    if module.takes_jpeg_files:
        pace = Pace(items_at_once(sample_of(source, workers, _FILES_TRIED, math.inf), pace.items), pace.steps)
    if loader["steps_per_shard"] is not None:
        pace = Pace(
            len(sample_of(source, workers, None, loader["memory_mb"] * 2**20)), loader["steps_per_shard"]
        )
    count = None if dataset.length is None else len(source.indices())
    return RunImages(_streamed(source, pace, workers, config, module), validation.images, count)


def _reader(module: ZooModule) -> Reader:
    if module.takes_jpeg_files:
        return read_with_jpegs_whole
    return read_whole if module.takes_whole_pages else partial(read_all, bits=module.network.sample_bits)


def _listed(name: str, damaged: str | None, only: Sequence[str] | None) -> list[ImageFile]:
    return list_pairs(name, damaged, only) if damaged else chosen(name, list_images(name), only)


def _may_fit(files: Sequence[ImageFile], pixel_budget: float) -> bool:
    """False for a set that is plainly too large, whose headers then need not all be read."""
    counts = []
    for file in spread(files, _HEADERS_TRIED):
        with suppress(NnzooError):  # it is reported when its turn comes
            counts.append(file.count_pixels())
    # Half of the files are at least as large as the median.
    return (
        len(files) <= _HEADERS_TRIED or statistics.median_low(counts or [0]) * len(files) / 2 <= pixel_budget
    )


def _validation_files(config: Config) -> list[ImageFile]:
    name, damaged = ("val_data", "val_damaged") if config["val_data"] else ("data", "damaged")
    files = _listed(config[name], config.get(damaged), config["val_images"])
    most = config["loader"]["val_count"]
    return measured(config[name], files[: 10 * most])[:most]  # with some to spare for those that are damaged


def _without(files: list[ImageFile], validating: list[ImageFile], name: str) -> list[ImageFile]:
    taken = {file.path.resolve() for file in validating}
    training = [file for file in files if file.path.resolve() not in taken]
    if not training:
        raise NnzooError(f"{name}: every image validates, and none trains. Change val_data.")
    return training


def _validation_of_files(files: list[ImageFile], config: Config, module: ZooModule) -> _Validation:
    channels = module.network.channels
    pages = ((file.name, pixels) for file, pixels in _reader(module)(files, channels))
    found = _validation(pages, str(files[0].path), config, channels)
    if len(found.images) > len(files):  # some are stacks
        names = spread(list(found.images), config["loader"]["val_count"])
        return found._replace(images={name: found.images[name] for name in names})
    return found


def _validation(
    pictures: Iterable[tuple[str, Tensor]], where: str, config: Config, channels: int
) -> _Validation:
    images: dict[str, Tensor] = {}
    held_out, sample_bytes = set(), 1
    for name, pixels in pictures:
        held_out.add(identity(pixels))
        images.setdefault(name, _centre(pixels, config["loader"]["val_crop"]))  # a clip's first excerpt
        if not is_jpeg_file(pixels):
            sample_bytes = max(sample_bytes, pixels.element_size() * pixels.shape[-3] // channels)
    if not images:
        raise NnzooError(f"{where}: no validation image can be read. Remove the damaged.")
    return _Validation(images, held_out, sample_bytes)


def _centre(pixels: Tensor, size: int) -> Tensor:
    """A clip is cut at even places, so that its chroma stays whole."""
    if is_jpeg_file(pixels):
        return centre_of(pixels, size)
    top, left = (max(0, (side - size) // 2) & (-2 if pixels.ndim > 3 else -1) for side in pixels.shape[-2:])
    return pixels[..., top : top + size, left : left + size].clone()


def _pace_of(source: FileSource, config: Config, module: ZooModule) -> Pace:
    """A file for each image that the module can use, if memory allows. Stacks last for several shards."""
    count, steps = module.images_per_steps
    pages, sizes, firsts = [], [], []
    with closing(Workers(0).read(source)) as items:
        for item in itertools.islice(usable(items), _FILES_TRIED):
            pages.append(len(item.pictures))
            if module.takes_jpeg_files:
                firsts.append(item.pictures[0])
            sizes.append(sum(picture.nbytes for picture in item.pictures))
    if not pages:
        return Pace(count, steps)
    files = min(
        items_at_once(firsts, count),
        max(1, int(_budget(config) / (_GROUPS_IN_MEMORY * statistics.fmean(sizes)))),
    )
    return Pace(files, steps, max(1, round(files * statistics.fmean(pages) / count)))


def _streamed(source: Source, pace: Pace, workers: Workers, config: Config, module: ZooModule) -> ImagePool:
    # A module that makes its own samples trains on the first shard alone, which must then be large.
    makes_samples = type(module).load_samples is not ZooModule.load_samples
    items = None if makes_samples else _SAMPLE_ITEMS
    return StreamedPool(source, config["seed"], pace, workers, items, _budget(config))


def _budget(config: Config) -> float:
    return max(config["loader"]["memory_mb"], _LEAST_MEGABYTES) * 2**20


def _workers(config: Config) -> Workers:
    count = config["loader"].get("workers")
    return Workers(min(_MOST_WORKERS, max(1, core_count() // 2)) if count is None else count)
