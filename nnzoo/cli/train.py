"""nnzoo train, and train.py."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from nnzoo.errors import Interrupted


def run(arguments: list[str]) -> None:
    from nnzoo.training.launch import launch, use_config_dir
    from nnzoo.training.run_dir import resumed_config

    use_config_dir(arguments)
    config = resumed_config(arguments)
    if config is None:
        launch("train", _job, arguments)
    else:
        _job(config)


def _job(config: dict[str, Any]) -> float | None:
    """Returns what a sweeper should minimise."""
    from nnzoo.training.loop import train
    from nnzoo.training.processes import followers_resume, is_follower
    from nnzoo.training.run_dir import RunDir

    if os.environ.get("SLURM_RESTART_COUNT", "0") != "0" and RunDir(Path(config["run_dir"])).last.exists():
        config = config | {"resume": config["run_dir"]}  # the job was queued again
    if is_follower():
        with suppress(Interrupted):  # if this process failed, Lightning would kill the first as it reports
            return train(config)["val/loss"]
        return None
    with followers_resume(config):
        metrics = train(config)
    scores = ", ".join(f"{key} {value:.4g}" for key, value in metrics.items() if key.startswith("val/"))
    summary = (
        "{experiment}: {parameters:,} parameters, {steps:,} steps in {seconds:.1f} s "
        "({samples_per_second:,.0f} {sample_unit} a second)\nbest at step {best_step:,}: {scores}"
    )
    print(summary.format(**metrics, scores=scores))
    print(f"run directory: {config['run_dir']}")
    return metrics["val/loss"]
