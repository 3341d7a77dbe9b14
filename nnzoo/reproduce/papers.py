"""Running a paper's reproduction into a folder."""

import importlib
import tempfile
import time
from pathlib import Path
from typing import Any

from nnzoo.reproduce.claims import judge
from nnzoo.support.errors import NnzooError, check_choice

PAPERS = ("autoencoder", "random_net", "vfem", "nnvm", "quality_mlp")


def reproduce(name: str, folder: Path, quick: bool = False, force: bool = False) -> dict[str, Any]:
    """Write report.md, results.json and the figures into `folder`, and return the results."""
    from nnzoo.reproduce.lab import Lab
    from nnzoo.reproduce.report import Report

    check_choice("paper", name, PAPERS)
    if folder.is_file():
        raise NnzooError(f"{folder}: is a file. Give a folder.")
    if not force and any(path.name != "runs" for path in folder.glob("[!.]*")):
        raise NnzooError(f"{folder}: is not empty. Choose another folder, or pass --force.")
    paper = importlib.import_module(f"nnzoo.reproduce.{name}")
    start = time.monotonic()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as staging:
        report = Report(Path(staging), quick)
        paper.reproduce(Lab(folder / "runs" / (f"{name}-quick" if quick else name), quick), report)
        report.results["claims"] = judge(name, report.results["measured"])
        report.results["seconds"] = time.monotonic() - start
        report.write(paper.TITLE)
        for path in sorted(report.folder.iterdir()):
            path.replace(folder / path.name)
    return report.results
