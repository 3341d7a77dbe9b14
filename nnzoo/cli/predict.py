"""nnzoo predict."""

import dataclasses
import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from nnzoo.cli.arguments import MODEL_HELP, add_output, add_size_limit
from nnzoo.support.errors import UsageError
from nnzoo.support.files import check_output, write_bytes

log = logging.getLogger(__name__)

_CODEC_OF_SUFFIX = {".jpg": "jpeg", ".jpeg": "jpeg", ".webp": "webp", ".avif": "avif"}
_OTHER_FORMATS = (".png", ".gif", ".bmp", ".tif", ".tiff", ".nnz")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IMAGE")
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--psnr", type=float, metavar="DB", help="find the smallest file of this quality")
    target.add_argument("--bpp", type=float, metavar="X", help="find the best picture at this rate")
    parser.add_argument("--codec", choices=("jpeg", "webp", "avif"), help="consider only this one")
    parser.add_argument("--model", help=f"{MODEL_HELP} (default: codec-advisor)")
    add_output(
        parser, "FILE", "write the file and check it; .jpg, .webp or .avif fixes the codec", required=False
    )
    add_size_limit(parser)


def run(options: Namespace) -> dict[str, Any]:
    codec = _codec(options)
    if options.output:
        check_output(options.output, options.force, [options.input])

    from nnzoo.media.images import read_image
    from nnzoo.tasks.advice import predict
    from nnzoo.tasks.advised_encoding import encode_advised

    picture, target = read_image(options.input), {"psnr": options.psnr, "bpp": options.bpp}
    advice = predict(picture, codec=codec, model=options.model, **target)
    for warning in advice.warnings:
        log.warning(
            "%s: %s%s", options.input, warning, "" if options.output else "; -o measures the real file"
        )
    result = dataclasses.asdict(advice.best) | {"warnings": advice.warnings}
    result["options"] = [dataclasses.asdict(option) for option in advice.options]
    if options.output:
        encoded = dataclasses.asdict(encode_advised(picture, advice, **target))
        write_bytes(options.output, data := encoded.pop("data"))
        result |= encoded | {"output": str(options.output), "bytes": len(data)}
    return result


def _codec(options: Namespace) -> str | None:
    suffix = options.output.suffix.lower() if options.output else ""
    named = _CODEC_OF_SUFFIX.get(suffix)
    if suffix in _OTHER_FORMATS or (named and options.codec not in (None, named)):
        written = options.codec or "jpeg, webp or avif"
        raise UsageError(f"{options.output}: the file will be {written}. Give that suffix, or none.")
    return named or options.codec


def show(result: dict[str, Any]) -> None:
    from nnzoo.support.terminal import print_table

    rows = [
        [
            row["codec"],
            str(row["setting"]),
            f"{row['psnr']:.2f}",
            f"{row['bpp']:.3f}",
            _remark(row, result["codec"]),
        ]
        for row in result["options"]
    ]
    print_table("predicted", ["codec", "quality", "PSNR", "bpp", ""], rows)
    if "output" in result:
        line = "{output}: {codec} at quality {setting}, {bytes:,} bytes, {bpp:.3f} bpp, {psnr:.2f} dB"
        print((line + ", measured after {encodes} encode(s)").format(**result))


def _remark(option: dict[str, Any], best: str) -> str:
    return "best" if option["codec"] == best else "" if option["reachable"] else "cannot reach the target"
