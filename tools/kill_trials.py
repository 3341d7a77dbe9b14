"""Kill runs of every experiment at random moments, resume them, and compare them with runs never stopped.

python tools/kill_trials.py [TRIALS] [SEED]
"""

import multiprocessing
import os
import random
import sys
import tempfile
import time
from pathlib import Path

import nnzoo
from nnzoo.cli.main import main as command
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import Picture, read_image
from nnzoo.training.launch import experiments
from nnzoo.training.run_dir import RunDir

_SHORT = ["trainer.max_steps=24", "trainer.val_check_interval=2", "module.batch_size=4", "threads=1"]
_PROCESSES = multiprocessing.get_context("forkserver")  # imports once, and not for each start


def _train(arguments: list[str]) -> None:
    sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    sys.exit(command(["train", *arguments]))


def finishes(experiment: str, data: Path, run: RunDir, seconds: float | None) -> bool:
    """Start or resume the run, and kill it after `seconds`."""
    start = [f"experiment={experiment}", f"data={data}", f"run_dir={run.path}", *_SHORT]
    process = _PROCESSES.Process(
        target=_train, args=([f"resume={run.path}"] if run.config.exists() else start,)
    )
    process.start()
    process.join(seconds)
    if process.exitcode is None:
        process.kill()
        process.join()
        return False
    if process.exitcode:
        sys.exit(f"{run.path} failed")
    return True


def main(trials: int = 2, seed: int = 0) -> None:
    _PROCESSES.set_forkserver_preload(["nnzoo.cli.train", "nnzoo.training.loop", "torch._dynamo"])
    rng, folder, kills = random.Random(seed), Path(tempfile.mkdtemp(prefix="kills-")), 0
    for name in ("astronaut", "camera", "chelsea", "coffee", "rocket"):
        Picture(read_image(builtin_path(name)).pixels[:, 100:260, 200:360]).save(folder / f"set/{name}.png")
    for experiment in experiments():
        whole, start = RunDir(folder / experiment), time.perf_counter()
        finishes(experiment, folder / "set", whole, None)
        seconds = time.perf_counter() - start
        for trial in range(trials):
            cut = RunDir(folder / f"{experiment}-{trial}")
            while not finishes(experiment, folder / "set", cut, rng.uniform(0.1, 0.9) * seconds):
                kills += 1
            if nnzoo.load(cut.last).fingerprint() != nnzoo.load(whole.last).fingerprint():
                sys.exit(f"{cut.path} ends with other weights than {whole.path}")
    print(f"{trials * len(experiments())} runs were killed {kills} times, and all end with the right weights")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
