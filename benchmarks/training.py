"""Blocks a second through train.py, beside a bare PyTorch loop that is handed the same batches ready-made.

train.py's figure includes cutting the batches, logging, ten validations and their checkpoints.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import in_turns, report, seconds
from nnzoo.support.memory import keep_freed_memory
from nnzoo.training.datamodule import ZooData
from nnzoo.training.launch import compose
from nnzoo.training.loop import build_module

OVERRIDES = ["experiment=autoencoder", "trainer.accelerator=cpu"]
BATCHES_AT_ONCE = 100


def through_train_py() -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(Path(__file__).parents[1] / "train.py"), *OVERRIDES]
        subprocess.run([*command, f"run_dir={folder}"], check=True, capture_output=True)
        return json.loads(Path(folder, "metrics.json").read_text())["samples_per_second"]


def bare_loop() -> float:
    config = compose("train", OVERRIDES)
    module = build_module(config)
    pool = ZooData(config, module).pool
    optimizer = module.configure_optimizers()

    def loop() -> None:
        for batch in batches:
            optimizer.zero_grad()
            module.loss(batch).backward()
            optimizer.step()

    blocks, taken = 0, 0.0
    for first in range(0, config["trainer"]["max_steps"], BATCHES_AT_ONCE):
        batches = [module.make_batch(pool, first + step) for step in range(BATCHES_AT_ONCE)]
        blocks += sum(map(module.count_samples, batches))
        taken += seconds(loop)
    return blocks / taken


def main() -> bool:
    keep_freed_memory()  # as train.py does
    ours, bare = in_turns({"train.py": through_train_py, "bare": bare_loop}, 3).values()
    figure = f"{ours:,.0f} blocks a second against {bare:,.0f}, or {ours / bare:.0%}"
    return report("train.py against a bare loop", figure, ours >= 0.8 * bare, "80%")


if __name__ == "__main__":
    sys.exit(not main())
