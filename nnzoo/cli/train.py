"""nnzoo train, and train.py."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from nnzoo.support.errors import Interrupted
from nnzoo.support.memory import keep_freed_memory


def run(arguments: list[str]) -> None:
    from nnzoo.training.launch import launch, use_config_dir
    from nnzoo.training.processes import parent_config
    from nnzoo.training.resuming import resumed_config

    keep_freed_memory()
    if config := parent_config():
        from nnzoo.training.loop import train

        with suppress(Interrupted):  # if this process failed, Lightning would kill its parent as that reports
            train(config)
        return
    use_config_dir(arguments)
    if config := resumed_config(arguments):
        _job(config)
    else:
        launch("train", _job, arguments, _summarise)


def _job(config: dict[str, Any]) -> float:
    """Returns what a sweeper should minimise."""
    from nnzoo.training.loop import train
    from nnzoo.training.processes import children_join, is_follower
    from nnzoo.training.run_dir import RunDir

    if RunDir(Path(config["run_dir"]).expanduser()).is_requeued():
        config = config | {"resume": config["run_dir"]}
    with children_join(config):
        metrics = train(config)
    if not is_follower():
        scores = ", ".join(f"{key} {value:.4g}" for key, value in metrics.items() if key.startswith("val/"))
        summary = (
            "{experiment}: {parameters:,} parameters, {steps:,} steps in {seconds:.1f} s "
            "({samples_per_second:,.0f} {sample_unit} a second)\nbest at step {best_step:,}: {scores}"
        )
        print(summary.format(**metrics, scores=scores))
        if metrics["best_step"] == 0:
            print("No step did better than the start. Try a lower optimizer.lr, or more trainer.max_steps.")
        print(f"run directory: {config['run_dir']}")
    return metrics["val/loss"]


def _summarise(runs: list[Path]) -> None:
    from nnzoo.training.processes import is_follower
    from nnzoo.training.sweeps import print_sweep

    if not is_follower():
        print_sweep(runs)
