"""Dispatch to a command, and turn its errors into a line or two and an exit status.

Command modules import their machinery inside `run`, so that `--help` stays quick.
"""

import argparse
import gc
import importlib
import json
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import NoReturn

from nnzoo.cli.arguments import check_files, is_piped
from nnzoo.cli.pipes import check_redirections
from nnzoo.support import limits
from nnzoo.support.console import fill_closed_descriptors, guarded_streams, print_notice, printable
from nnzoo.support.errors import NnzooError, UsageError, describe
from nnzoo.support.light_install import needing_whole_install
from nnzoo.support.notices import forget_warnings
from nnzoo.support.stopping import stop_on_signals

_COMMANDS = {
    "train": "train an experiment: nnzoo train experiment=NAME [KEY=VALUE ...]",
    "evaluate": "score a model: nnzoo evaluate model=MODEL [data=SET]",
    "compare": "rank models, runs and sweeps on the same images, in a table and on one page",
    "list": "show the pretrained models, with size, cost and scores",
    "export": "write a model as .safetensors or .onnx",
    "compress": "code images and videos as .nnz files",
    "decompress": "decode .nnz files",
    "verify": "check that .nnz files decode, and compare them with their originals; it writes nothing",
    "enhance": "repair images and videos that a coder has damaged",
    "predict": "say what JPEG, WebP and AVIF would need for a quality or a rate, without encoding",
    "compile": "compile every loop now, so that no later command waits for one; it can take a minute",
    "traffic": "simulate a video stream on an ATM link",
    "reproduce": "rebuild a paper's tables and figures, ours beside theirs",
    "data": "list or download the public data sets",
}
_HYDRA_COMMANDS = ("train", "evaluate")
_FILE_COMMANDS = ("compress", "decompress", "enhance", "predict")
_STOPPED_AT_ONCE = (*_FILE_COMMANDS, "verify", "export", "traffic")  # the others have work to save
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\nSee: {self.prog} --help")


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up each time, because a progress bar replaces it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.args, tuple):  # a line break in a name is not one of the message
            record.args = tuple(printable(each) if isinstance(each, Path) else each for each in record.args)
        print_notice(record.getMessage())


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command. Hydra parses the arguments of `train` and `evaluate`."""
    parser = _Parser(prog="nnzoo", description="Small neural networks for image and video compression.")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name not in _HYDRA_COMMANDS:
            importlib.import_module(f"nnzoo.cli.{name}").add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON value and nothing else")
            command.add_argument("--debug", action="store_true", help="show the traceback of an error")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, by default that of `sys.argv`, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    forget_warnings()
    logger = logging.getLogger("nnzoo")
    logger.handlers, logger.propagate = [_StandardError()], False
    with guarded_streams():
        return _reporting_errors([each for each in arguments if each != "--debug"], "--debug" in arguments)


def run(arguments: Sequence[str] | None = None) -> NoReturn:
    """As `main`, for a process of its own. It also says when it is compiling."""
    logging.getLogger("nnzoo.support.jit").setLevel(logging.INFO)
    # Python would search for cycles after every 700 objects, and importing torch or numba makes 100,000s.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    arguments = sys.argv[1:] if arguments is None else arguments
    fill_closed_descriptors()
    command = next((each for each in arguments if each != "--debug"), None)
    if command in _STOPPED_AT_ONCE:
        stop_on_signals()
    status = main(arguments)
    if command in (*_FILE_COMMANDS, "verify"):
        gc.freeze()  # their files are closed, and taking numba's objects apart takes a fifth of their time
    sys.exit(status)


def _reporting_errors(arguments: list[str], debug: bool) -> int:
    try:
        with warnings.catch_warnings(), needing_whole_install("this command"):
            warnings.filterwarnings("ignore", module=r"PIL\.")  # of odd metadata. nnzoo says what is lost
            try:
                return _dispatch(arguments, debug)
            finally:
                sys.stdout.flush()  # a full disk shows only now
    except KeyboardInterrupt:
        print_notice("interrupted")
        return 130
    except BrokenPipeError:  # a player was closed
        return 128 + 13
    except Exception as error:
        if debug:
            raise
        print_notice(describe(error))
        return error.exit_status if isinstance(error, NnzooError) else 1


def _dispatch(arguments: list[str], debug: bool) -> int:
    if arguments and arguments[0] in _HYDRA_COMMANDS:
        importlib.import_module(f"nnzoo.cli.{arguments[0]}").run(arguments[1:])
        return 0
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.version:
        from importlib.metadata import version

        print(f"nnzoo {version('nnzoo')}")
        return 0
    if options.command is None:
        parser.error(f"give a command: {', '.join(_COMMANDS)}")
    if getattr(options, "max_megapixels", None) is not None:
        os.environ[limits.VARIABLE] = str(options.max_megapixels)
    options.debug = debug
    if options.command in _FILE_COMMANDS:
        check_files(options)
        check_redirections(options)
    command = importlib.import_module(f"nnzoo.cli.{options.command}")
    result = command.run(options)
    with redirect_stdout(
        sys.stderr if options.command in _FILE_COMMANDS and is_piped(options) else sys.stdout
    ):
        if options.json:
            print(json.dumps(result))
        else:
            command.show(result)
    return command.exit_status(result) if hasattr(command, "exit_status") else 0
