"""Train shipped models from their recipes in configs/pretrained.yaml, and regenerate the zoo's table.

python tools/ship.py NAME ...    train and install these, then regenerate
python tools/ship.py             only score all the weights, and rewrite the index and the manual's table
"""

import argparse
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

import nnzoo
from nnzoo.evaluation.loop import evaluate
from nnzoo.support.files import write_json, write_text
from nnzoo.training.launch import CONFIGS, compose
from nnzoo.zoo.catalogue import INDEX, list_models, summary_row, weights_path

ROOT = Path(__file__).parents[1]
RECIPES = yaml.safe_load((CONFIGS / "pretrained.yaml").read_text(encoding="utf-8"))
PAPERS = ("autoencoder", "vfem", "nnvm", "random-net", "quality-mlp", "dynamic-coder")
EARLIER_RUNS = ("first", "second", "third")  # the keys of a recipe's runs before `train`, in order


def train(arguments: str, run: Path) -> None:
    """Unless `run` is finished. One that was stopped is resumed."""
    if not (run / "metrics.json").exists():
        start = f"resume={run}" if (run / "config.yaml").exists() else f"run_dir={run}"
        subprocess.run([sys.executable, "train.py", *shlex.split(arguments), start], cwd=ROOT, check=True)


def earlier_runs(name: str) -> dict[str, str]:
    """The arguments of each, by its folder."""
    return {f"runs/ship/{name}-{key}": RECIPES[name][key] for key in EARLIER_RUNS if key in RECIPES[name]}


def train_and_install(name: str, force: bool) -> None:
    run = ROOT / "runs" / "ship" / name
    for folder, arguments in earlier_runs(name).items():
        train(arguments, ROOT / folder)
    train(RECIPES[name]["train"], run)
    checkpoint = run / "checkpoints" / f"{RECIPES[name].get('checkpoint', 'best')}.ckpt"
    nnzoo.export(checkpoint, weights_path(name), force=force)


def earlier_commands(name: str) -> dict[str, str]:
    """Those that have to come before `train`, if there are any."""
    commands = [
        f"python train.py {arguments} run_dir={folder}" for folder, arguments in earlier_runs(name).items()
    ]
    return {"train_first": " && ".join(commands)} if commands else {}


def index_entry(name: str) -> dict[str, Any]:
    path = weights_path(name)
    network = nnzoo.load(path)
    with tempfile.TemporaryDirectory() as folder:
        arguments = [
            f"model={path}",
            f"run_dir={folder}",
            "curves=false",
            *shlex.split(RECIPES[name]["score"]),
        ]
        config = compose("evaluate", arguments)
        metrics = evaluate(config)
    scores = {key: value for key, value in metrics["mean"].items() if value is not None}
    images = ", ".join([config["data"], *(f"{key} {value}" for key, value in config["options"].items())])
    if "damage" in metrics:
        images += f", {len(metrics['damage'])} kinds of damage"
    if not metrics.get("lossless"):  # a file that is coded exactly is taken as it is
        images = f"{'colour' if metrics['colour'] else 'grey'} {images}"
    return {
        "name": name,
        "architecture": network.architecture,
        "parameters": network.parameter_count(),
        "macs_per_pixel": network.macs_per_pixel(),
        "bytes": path.stat().st_size,
        "fingerprint": network.fingerprint().hex(),
        "scored_on": images,
        "scores": {key: round(value, 4) for key, value in scores.items() if not key.endswith("_ms")},
        "train": f"python train.py {RECIPES[name]['train']}",
    } | earlier_commands(name)


def rewrite_table() -> None:
    ordered = sorted(list_models(), key=lambda entry: entry["name"].startswith(PAPERS))  # successors first
    rows = [summary_row(entry) for entry in ordered]
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
    page = ROOT / "docs/models.md"
    between_marks = r"(?s)(?<=<!-- zoo -->\n).*(?=<!-- /zoo -->)"
    write_text(page, re.sub(between_marks, table, page.read_text(encoding="utf-8")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(RECIPES))
    parser.add_argument(
        "--force", action="store_true", help="replace weights; never a released codec's, which streams need"
    )
    options = parser.parse_args()
    for name in options.names:
        train_and_install(name, options.force)
    fresh = {name: index_entry(name) for name in options.names or RECIPES}
    entries = {entry["name"]: entry for entry in list_models()} | fresh
    write_json(INDEX, [entries[name] for name in RECIPES if name in entries])
    rewrite_table()


if __name__ == "__main__":
    main()
