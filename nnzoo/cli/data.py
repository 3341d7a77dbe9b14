"""nnzoo data list, and nnzoo data get."""

from argparse import ArgumentParser, Namespace
from typing import Any

from nnzoo.support.errors import UsageError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("action", choices=("list", "get"))
    parser.add_argument("set", nargs="?", metavar="SET", help="the set to download into $NNZOO_DATA")


def run(options: Namespace) -> list[dict[str, Any]] | dict[str, Any]:
    from nnzoo.data.sources import describe_sets, download, sources
    from nnzoo.support.terminal import Progress

    if (options.action == "get") != (options.set is not None):
        raise UsageError("use `nnzoo data list` or `nnzoo data get SET`")
    if options.action == "list":
        return describe_sets()
    count = len(sources(options.set))
    with Progress(options.set, count) as progress:
        return {"name": options.set, "folder": str(download(options.set, progress.advance)), "files": count}


def show(result: list[dict[str, Any]] | dict[str, Any]) -> None:
    from nnzoo.data.sources import data_root
    from nnzoo.support.terminal import print_table

    if isinstance(result, dict):
        print("{name}: {files} files in {folder}, all with the right checksums".format(**result))
        return
    header = ["name", "present", "use", "content", "terms"]
    rows = [[(row | {"present": "yes" if row["present"] else "no"})[key] for key in header] for row in result]
    print_table(f"data sets in {data_root()}", header, rows)
