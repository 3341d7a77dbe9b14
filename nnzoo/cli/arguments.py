"""Arguments that several commands share."""

import os
from argparse import Action, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from nnzoo.support.limits import DEFAULT_MEGAPIXELS

MODEL_HELP = "a name from `nnzoo list`, a run directory, a .ckpt or a .safetensors file"
STREAM_MODEL_HELP = "the run or file that wrote the stream; a pretrained model is found by itself"


class _Output(Action):
    """Notes a trailing slash, which a Path would lose."""

    def __call__(
        self, parser: ArgumentParser, options: Namespace, text: Any, flag: str | None = None
    ) -> None:
        options.output, options.output_is_folder = Path(text), text.endswith(("/", os.sep))


def add_output(parser: ArgumentParser, metavar: str, summary: str, required: bool = True) -> None:
    """Add -o, and --force with it."""
    parser.add_argument("-o", "--output", action=_Output, required=required, metavar=metavar, help=summary)
    parser.add_argument("--force", action="store_true", help="replace an existing output")


def add_size_limit(parser: ArgumentParser) -> None:
    """Add --max-megapixels."""
    summary = f"refuse pictures larger than this (default: {DEFAULT_MEGAPIXELS})"
    parser.add_argument("--max-megapixels", type=float, metavar="N", help=summary)


def is_piped(options: Namespace) -> bool:
    """Whether the output is standard output. The report then goes to standard error."""
    return str(getattr(options, "output", None)) == "-" and not options.output_is_folder
