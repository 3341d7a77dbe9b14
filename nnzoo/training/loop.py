"""One training run, from a composed config to its directory of results."""

import inspect
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer, seed_everything
from lightning.fabric.utilities.exceptions import MisconfigurationException

from nnzoo.data.sets import portable_name
from nnzoo.errors import UsageError, check_range, unknown
from nnzoo.files import write_json
from nnzoo.models.base import NETWORKS
from nnzoo.models.module import MODULES, Optimisation, ZooModule
from nnzoo.plugins import load_plugins
from nnzoo.threads import use_threads
from nnzoo.training.checkpoints import Checkpoints, SafeCheckpointIO
from nnzoo.training.config_files import check_sections
from nnzoo.training.datamodule import ZooData
from nnzoo.training.launch import PART_GROUPS, Config
from nnzoo.training.reporting import Reporter
from nnzoo.training.run_dir import RunDir

_VALIDATIONS = 10


def train(config: Config, show_progress: bool = True) -> dict[str, Any]:
    """Run `config` (see `launch.compose`) in its `run_dir`, and return what goes into metrics.json."""
    check_sections(config)
    run = RunDir(Path(config["run_dir"]).expanduser())
    config = config | {key: portable_name(config[key]) for key in ("data", "val_data") if config[key]}
    config["run_dir"] = str(run.path)
    if not config["resume"]:
        run.check_unused()
    use_threads(config["threads"])
    load_plugins()
    with _quiet_lightning():
        module = build_module(config)
        data = ZooData(config, module)
        checkpoints = Checkpoints(run, module, data.pool, data.validation_identity())
        reporter = Reporter(config, module, show_progress)
        trainer = _build_trainer(config["trainer"], run, [reporter, checkpoints])
        with checkpoints.catching_signals():
            if trainer.is_global_zero:  # first, so that a run which is killed from here on can be resumed
                run.start(config | {"resume": None})
            module.load_samples(data.pool)
            if not run.last.exists():
                module.prepare(data.pool)
            trainer.fit(module, data, ckpt_path=run.last if run.last.exists() else None)

    metrics = {
        "experiment": config["experiment"],
        "steps": trainer.global_step,
        "seconds": reporter.seconds,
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
    return metrics


def build_module(config: Config) -> ZooModule:
    check_range("seed", config["seed"], 0, 2**32 - 1, whole=True)
    seed_everything(config["seed"], verbose=False)
    arguments = dict(config["model"])
    architecture = str(arguments.pop("architecture", None))
    for group in config.keys() & set(PART_GROUPS) - arguments.keys():
        raise UsageError(f"experiment {config['experiment']} uses no {group}. Leave out {group}=.")
    network = NETWORKS.create(architecture, arguments)
    # Weights are passed around, so they keep the names of folders and not their paths.
    names = {key: Path(config[key]).name for key in ("data", "val_data") if config[key]}
    network.provenance = {k: v for k, v in config.items() if k not in ("run_dir", "resume")} | names
    module = MODULES.create(architecture, config["module"], network)
    _check_keys("optimizer", config["optimizer"], Optimisation)
    module.optimisation = Optimisation(**config["optimizer"])
    return module


def _check_keys(section: str, settings: Config, target: type) -> None:
    valid = inspect.signature(target).parameters
    for key in settings.keys() - valid.keys():
        raise unknown(f"{section} setting", key, valid)


def _build_trainer(settings: Config, run: RunDir, callbacks: list[Callback]) -> Trainer:
    _check_keys("trainer", settings, Trainer)
    for key in ("max_steps", "log_every_n_steps"):
        check_range(f"trainer.{key}", settings[key], 1, math.inf, whole=True)
    interval = settings["val_check_interval"] or max(1, settings["max_steps"] // _VALIDATIONS)
    check_range("trainer.val_check_interval", interval, 1, math.inf, whole=True)
    fixed: Config = {
        "val_check_interval": interval,
        "check_val_every_n_epoch": None,
        "callbacks": callbacks,
        "plugins": [SafeCheckpointIO()],
        "default_root_dir": run.path,
        "num_sanity_val_steps": 0,
        "logger": False,  # the callbacks do these four, at less cost a step
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    # The CPU's kernels are deterministic as they are, and the switch would slow them.
    defaults: Config = {"deterministic": "warn"} if torch.cuda.is_available() else {}
    try:
        return Trainer(**(defaults | settings | fixed))
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise UsageError(f"trainer: {' '.join(str(error).split())}") from error


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its notes on hardware and loaders say nothing that applies here."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        yield
