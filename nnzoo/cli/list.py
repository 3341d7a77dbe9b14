"""nnzoo list."""

from argparse import ArgumentParser, Namespace
from typing import Any

from nnzoo.zoo.catalogue import list_models, summary_row


def add_arguments(parser: ArgumentParser) -> None:
    pass


def run(options: Namespace) -> list[dict[str, Any]]:
    return list_models()


def show(models: list[dict[str, Any]]) -> None:
    from nnzoo.support.terminal import print_table

    rows = [summary_row(model) for model in models]
    print_table("", list(rows[0]), [list(row.values()) for row in rows])
