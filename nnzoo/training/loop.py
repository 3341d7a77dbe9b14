"""One training run, from a composed config to its directory of results."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.strategies import DDPStrategy

from nnzoo.data.sets import portable_name
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.support.errors import UsageError
from nnzoo.support.files import write_json
from nnzoo.support.notices import forget_warnings
from nnzoo.support.plugins import load_plugins
from nnzoo.support.threads import use_threads
from nnzoo.training.checkpoints import Checkpoints
from nnzoo.training.config_files import SET_KEYS, Config, check_sections, warn_of_unknown_keys
from nnzoo.training.datamodule import ZooData
from nnzoo.training.modules import build_module
from nnzoo.training.processes import is_follower
from nnzoo.training.reporting import Reporter
from nnzoo.training.run_dir import RunDir
from nnzoo.training.signals import Signals
from nnzoo.training.trainers import build_trainer

__all__ = ["build_module", "train"]

# Lightning's remarks that say nothing about a user's settings.
_IRRELEVANT = (
    r".*isinstance\(treespec, LeafSpec\)",
    r".*available but not used",
    r"Checkpoint directory .* exists and is not empty",
    r"You're resuming from a checkpoint that ended",
    r"The `srun` command is available",
)


def train(config: Config, show_progress: bool = True) -> dict[str, Any]:
    """Run `config` (see `launch.compose`) in its `run_dir`, and return what goes into metrics.json.

    Raises:
        UsageError: a setting is wrong.
        Interrupted: a signal stopped the run, and it can be resumed.
        NnzooError: the data cannot be used, the directory holds another run, or the loss diverged.
    """
    forget_warnings()
    check_sections(config)
    warn_of_unknown_keys(config, "train")
    run = RunDir(Path(config["run_dir"]).expanduser())
    config = config | {key: portable_name(config[key]) for key in SET_KEYS if config.get(key)}
    config["run_dir"] = str(run.path)
    if not config["resume"]:
        run.check_unused()
    use_threads(config["threads"])
    load_plugins()
    # Only the first process copies a run that continues elsewhere, and the others may not wait for it.
    source = RunDir(Path(config["resume"])) if is_follower() and config["resume"] else run
    checkpoint = source.last if source.last.exists() else None
    with _quiet_lightning():
        module = build_module(config, with_weights=checkpoint is None)
        data, signals = ZooData(config, module), Signals()
        checkpoints = Checkpoints(run, module, signals, data.validation_identity())
        reporter = Reporter(config, module, show_progress)
        trainer = build_trainer(config, [reporter, checkpoints], module.validation_cost * data.megapixels())
        with signals.catching(trainer), closing(data):
            if trainer.is_global_zero:  # first, so that a run which is killed from here on can be resumed
                run.start(config | {"resume": None})
            with signals.stopping_at_once(f"stopped before it took a step. Continue with resume={run.path}"):
                module.load_samples(data.pool)
                if checkpoint is None and not module.is_fitted and not _is_prepared_for(module, trainer):
                    module.prepare(data.pool)
            module.is_fitted = True
            try:
                trainer.fit(module, data, ckpt_path=checkpoint)
            except MisconfigurationException as error:
                raise UsageError(f"trainer: {' '.join(str(error).split())}") from error

            metrics = {
                "experiment": config["experiment"],
                "steps": trainer.global_step,
                "seconds": reporter.seconds,
                "validation_seconds": reporter.validation_seconds,
                "samples_per_second": reporter.samples / reporter.seconds,
                "sample_unit": module.sample_unit,
                "parameters": module.network.parameter_count(),
                **checkpoints.best,
                **module.facts,
                "training_images": data.training_count,
                "validation_images": list(data.validation),
            }
            if trainer.is_global_zero:
                write_json(run.metrics, metrics)
        # A signal during the last validation still ends a sweep.
        signals.act(signals.request, f"stopped as the run ended. It is whole, in {run.path}")
    return metrics


def _is_prepared_for(module: ZooModule, trainer: Trainer) -> bool:
    """DDP sends the first process's weights to the others, which may start only once that has prepared."""
    return module.prepares_only_weights and is_follower() and isinstance(trainer.strategy, DDPStrategy)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        for message in _IRRELEVANT:
            warnings.filterwarnings("ignore", message)
        yield
