"""What `nnzoo compress` does with one image, and with one video."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nnzoo.cli.arguments import read_input
from nnzoo.cli.batches import Entry, warn_if_larger
from nnzoo.cli.pipes import STANDARD, is_pipe, output_file, refuse_terminal
from nnzoo.media import MOTION_JPEG
from nnzoo.media.video.suffixes import VIDEO_SUFFIXES
from nnzoo.support.errors import NnzooError, UsageError, check_choice
from nnzoo.support.files import atomic, check_output, exists, guarded, is_file, write_bytes
from nnzoo.support.folders import list_folder
from nnzoo.support.notices import warn_once
from nnzoo.support.targets import check_target
from nnzoo.video.schemes import SCHEMES, SETTINGS

if TYPE_CHECKING:
    from nnzoo.media.images import Picture
    from nnzoo.runtime.interfaces import ArrayCodec
    from nnzoo.tasks.codec_choice import Choice
    from nnzoo.tasks.models import ModelHandle
    from nnzoo.tasks.originals import Original

log = logging.getLogger(__name__)

_CODEC_OPTIONS = (
    "quality",
    "bpp",
    "psnr",
    "tune",
    "preset",
    "code_bits",
    "mean_bits",
    "entropy",
    "post_filter",
)
_VIDEO_OPTIONS = (
    "fps",
    "bitrate",
    "low_delay",
    "key_interval",
    *(name for name in SETTINGS if name != "model"),
)


def is_image_or_video(path: Path) -> bool:
    """Whether a file in a folder is an image, or is named as a video."""
    from nnzoo.media.images.files import is_meant_as_image

    return path.suffix.lower() in VIDEO_SUFFIXES or is_meant_as_image(path)


def warn_of_what_is_no_frame(folder: Path) -> None:
    from nnzoo.media.images.files import is_meant_as_image

    listing = list_folder(folder)
    rest = [path for path in listing.files if path.parent != folder or not is_meant_as_image(path)]
    if rest := rest + listing.hidden + listing.others:
        log.warning("passed over %d file(s) that are no frames of the video, such as %s", len(rest), rest[0])


@contextmanager
def _advising_lossless(source: Path) -> Iterator[None]:
    """A JPEG whose picture cannot be read can still be kept."""
    from nnzoo.media.images.jpeg_bytes import is_jpeg

    try:
        yield
    except NnzooError as error:
        if is_jpeg(source) and "damaged" in str(error):
            error.args = (f"{error} --lossless keeps the file as it is.",)
        raise


def _flag(setting: str) -> str:
    return "--no-post-filter" if setting == "post_filter" else f"--{setting.replace('_', '-')}"


def _write_jpeg_stream(choice: "Choice", original: "Original", target: Path) -> Entry:
    """The codec has compared the bytes already, so nothing is decoded for the figures."""
    from nnzoo.bitstream.container import read_header
    from nnzoo.metrics.quality import PSNR_CEILING
    from nnzoo.tasks.jpeg_streams import NO_PICTURE

    assert original.jpeg
    header, size = read_header(choice.stream), len(choice.stream)
    write_bytes(target, choice.stream)
    return {
        "model": choice.model,
        "bytes": size,
        "bpp": None
        if choice.note and header.shape == NO_PICTURE
        else 8 * size / (header.height * header.width),
        "psnr": PSNR_CEILING,
        "saving": 1 - size / len(original.jpeg),
        "note": choice.note,
    }


class Compressor:
    """Holds the command's flags, and its model, which is read once for all inputs."""

    def __init__(self, options: Namespace) -> None:
        self._options = options
        self._settings, self._video_settings = (
            {name: getattr(options, name) for name in names if getattr(options, name) is not None}
            for names in (_CODEC_OPTIONS, _VIDEO_OPTIONS)
        )

    def takes(self, path: Path) -> bool:
        """Whether a file in a folder is an input. An array is, for a codec that takes its samples."""
        from nnzoo.media.images.sample_files import holds_integers, is_npy

        if not is_npy(path):
            return is_image_or_video(path)
        if self.is_exact:
            return not self._has_jpeg_model and holds_integers(path)
        return self._sample_codec is not None

    def is_image(self, path: Path) -> bool:
        """An animation is one, unless a flag or the model is for video, as a preset by itself is."""
        from nnzoo.media.images.files import is_animated, is_meant_as_image
        from nnzoo.media.images.sample_files import is_npy

        if is_file(path) and is_npy(path):
            return True
        if not is_file(path) or path.suffix.lower() in MOTION_JPEG or not is_meant_as_image(path):
            return False
        options = self._options
        only_preset = options.preset and not (options.tune or options.model)
        is_for_video = options.scheme or only_preset or self._video_settings or self._has_video_model
        return not (is_for_video and is_animated(path))

    def check(self) -> None:
        """Raise what would be wrong for every input, and load the model for images."""
        if not self.is_exact and not self._has_video_model:
            check_target(
                self._options.quality, None if self._options.psnr else self._options.bpp, self._options.psnr
            )
            _ = self._model and self._model.image_codec

    @property
    def is_exact(self) -> bool:
        """Whether each sample is to be exact, or within a bound. Flags that disagree are a UsageError."""
        return self._bound is not None

    def compress(self, source: Path, target: Path, is_alone: bool = True) -> Entry:
        """The figures of one output. Among many, an image is decoded for its PSNR only with --json."""
        if self.is_image(source):
            with output_file(target, ".nnz") as file:
                found = self._image(source, file, is_alone or self._options.json)
        else:
            found = self._video(source, target, is_alone)
        warn_if_larger(source, found["bytes"])
        return found

    @cached_property
    def _model(self) -> "ModelHandle | None":
        """That of --model, or else of --scheme."""
        options = self._options
        if not (options.model or options.scheme):
            return None
        from nnzoo.tasks.models import handle_of

        return handle_of(options.model or SCHEMES[options.scheme].model)

    @property
    def _has_video_model(self) -> bool:
        return bool(self._options.model and self._model and self._model.is_video_codec)

    @property
    def _has_jpeg_model(self) -> bool:
        return bool(self._options.model and self._model and self._model.is_jpeg_codec)

    @cached_property
    def _bound(self) -> int | None:
        from nnzoo.tasks.exact_settings import exact_bound

        options = self._options
        others = ("scheme", "map", "grey", "strip") if self._has_jpeg_model else ("scheme", "map")
        lossy = [*self._settings, *(name for name in others if getattr(options, name))]
        model = self._model if options.model else None
        return exact_bound(model, options.lossless, options.max_error, lossy, _flag)

    @property
    def _sample_codec(self) -> "ArrayCodec | None":
        """The model, if it takes a file's samples as they are."""
        codec = self._model.image_codec if self._model and self._model.codes_pixels else None
        return codec if codec and codec.keeps_samples else None

    def _read(self, source: Path) -> "Picture":
        from nnzoo.media.images.samples import as_model_input

        if (codec := self._sample_codec) is None:
            return read_input(source, self._options)
        picture = as_model_input(source, codec.channels, codec.bits, self._options.salvage)
        return picture.stripped() if self._options.strip else picture

    def _image(self, source: Path, target: Path, is_measured: bool) -> Entry:
        from nnzoo.media.images.files import image_size
        from nnzoo.media.images.jpeg_bytes import is_jpeg
        from nnzoo.media.images.sample_files import is_npy, is_tiff

        options = self._options
        is_asked_exact = options.lossless or options.max_error is not None
        is_any_file = is_jpeg(source) or is_npy(source) or is_tiff(source)  # these are read in their own ways
        if not (is_any_file and (is_asked_exact or (options.model and self.is_exact))):
            with _advising_lossless(source):
                image_size(source)  # a bad header is refused before the model is loaded
        if self._has_video_model:
            raise UsageError(f"{source}: is an image, and {options.model} is for video.")
        for name in self._video_settings:
            raise UsageError(f"{source}: is an image, and --{name.replace('_', '-')} is for video.")
        self.check()

        from nnzoo.tasks.compressing import compress_as_chosen, decompress, kept_jpeg
        from nnzoo.tasks.fidelity import Fidelity

        mapped = self._network_to_map(source) if options.map else None
        original = self._original(source)
        if self._has_jpeg_model or (self.is_exact and original.jpeg):
            return _write_jpeg_stream(kept_jpeg(original, self._model), original, target)
        if self.is_exact:
            return self._exact_image(source, original, target)
        with _advising_lossless(source):
            picture = self._read(source)
        picture = picture.in_grey() if options.grey else picture
        choice = compress_as_chosen(
            picture, self._model, original, lossless=options.lossless, **self._settings
        )
        if choice.keeps_bytes:
            return _write_jpeg_stream(choice, original, target)
        data, codec, model, _ = choice
        found = {"model": model, "bytes": len(data), "bpp": 8 * len(data) / picture.pixel_count}
        if is_measured:
            fidelity = Fidelity(picture)
            found["psnr"] = fidelity.psnr(decompress(data, codec).array)
            found |= {} if fidelity.peak == 255 else {"peak": fidelity.peak}
        if mapped is not None:
            from nnzoo.tasks.choice_map import draw_stream_choices

            with guarded(options.map, options.force, source):
                draw_stream_choices(options.map, data, mapped)
        write_bytes(target, data)
        return found

    def _exact_image(self, source: Path, original: "Original", target: Path) -> Entry:
        """The stream goes to its file as it is made, and nothing is decoded for the figures."""
        from nnzoo.media.images.stored_pictures import in_grey
        from nnzoo.media.images.stored_reading import as_stored
        from nnzoo.metrics.quality import PSNR_CEILING
        from nnzoo.tasks.exact_coding import write_exact_stream

        image = as_stored(source, self._options.salvage)
        image = image.stripped() if self._options.strip else image
        image = in_grey(image) if self._options.grey else image
        with atomic(target) as temporary, temporary.open("wb") as file:
            choice = write_exact_stream(file, image, original, self._model, self._bound or 0)
            size = file.tell()
        pixels = sum(array.pixel_count for array in image.arrays)
        found = {"model": choice.model, "bytes": size, "bpp": 8 * size / pixels if pixels else None}
        return found | ({} if choice.max_error else {"psnr": PSNR_CEILING}) | {"max_error": choice.max_error}

    def _original(self, source: Path) -> "Original":
        """Without a JPEG's bytes if a flag asks for another picture, or for less metadata, than they hold."""
        from nnzoo.media.images.jpeg_bytes import upright_shape
        from nnzoo.tasks.jpeg_streams import needs_salvage
        from nnzoo.tasks.originals import original_of

        options = self._options
        original = original_of(source, is_named=not is_pipe(options.inputs[0]))
        if original.jpeg is None or self._has_jpeg_model:
            return original
        changes = {
            "strip": options.strip,
            "grey": options.grey and (upright_shape(original.jpeg) or (3,))[0] != 1,
            "salvage": options.salvage and needs_salvage(original.jpeg),
        }
        flag = next((name for name, is_change in changes.items() if is_change), None)
        if flag and self.is_exact:
            message = "--%s changes a JPEG such as %s, so its pixels are kept and not its bytes"
            warn_once(log, f"jpeg {flag}", message, flag, source)
        return original._replace(jpeg=None) if flag else original

    def _network_to_map(self, source: Path) -> Any:
        options = self._options
        check_choice("suffix of --map", options.map.suffix.lower(), (".png", ".svg", ".pdf"))
        check_output(options.map, options.force, [source])
        network = self._model and self._model.network
        if not hasattr(network, "choice_map") or options.map.resolve() == options.output.resolve():
            raise UsageError("--map needs --model dynamic-coder or a bank, and a file of its own.")
        return network

    def _video(self, source: Path, target: Path, is_alone: bool) -> Entry:
        options = self._options
        if self._has_jpeg_model:
            remedy = (
                "For one file a picture, give a folder as the output" if source.is_dir() else "Leave that out"
            )
            raise UsageError(
                f"{source}: is not a JPEG picture, and {options.model} codes only those. {remedy}."
            )
        for_images = [_flag(name) for name in ("map", "lossless", "tune") if getattr(options, name)]
        for_images += [_flag("max_error")] if options.max_error is not None else []
        for_images += [options.model] if options.model and self._model and self._model.is_sample_codec else []
        if for_images and not is_pipe(source) and not exists(source):
            raise NnzooError(f"{source}: no such file. Give the path of an image file.")
        for flag in for_images:
            remedy = " For one file a picture, give a folder as the output." if source.is_dir() else ""
            raise UsageError(f"{source}: is not an image, and {flag} is for images.{remedy}")
        if source.is_dir() and not target.suffix and target != STANDARD:
            log.warning("%s: becomes one video. For one file a picture, write -o %s/", source, target)
        if source.is_dir():
            warn_of_what_is_no_frame(source)

        from nnzoo.tasks.originals import repeated_suffix
        from nnzoo.tasks.video import encode_video
        from nnzoo.tasks.video_choice import choose_video_coder

        settings: dict[str, Any] = self._video_settings | self._settings | {"model": self._model}
        choice = choose_video_coder(options.scheme, settings)
        settings |= {"grey": options.grey, "force": options.force, "show_progress": is_alone}
        settings |= {"salvage": options.salvage, "strip": options.strip}
        settings |= {"suffix": "" if is_alone else repeated_suffix(source)}
        if target == STANDARD and choice.scheme is None:  # a video codec writes there as it goes
            refuse_terminal()
            summary = encode_video(choice, source, target, **settings)
        else:
            with output_file(target, ".nnz") as file:
                summary = encode_video(choice, source, file, **settings)
        return {"model": choice.model.given, "scheme": choice.scheme} | summary.as_dict()
