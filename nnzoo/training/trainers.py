"""Lightning's Trainer from a config, with the user's callbacks and loggers beside nnzoo's own."""

import inspect
import logging
import math
from collections.abc import Mapping
from typing import Any, TypeVar

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.accelerators import Accelerator
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins import CheckpointIO, Precision
from lightning.pytorch.plugins.environments import ClusterEnvironment
from lightning.pytorch.profilers import Profiler
from lightning.pytorch.strategies import Strategy

from nnzoo.layers.losses import check_stored_loss
from nnzoo.support.errors import UsageError, check_range, unknown
from nnzoo.support.instantiation import TARGET, check_stored_targets, has_target, instantiate, locate
from nnzoo.training.board_logger import BoardLogger
from nnzoo.training.checkpoint_io import SafeCheckpointIO
from nnzoo.training.clusters import check_processes, cluster_plugins
from nnzoo.training.config_files import Config

log = logging.getLogger(__name__)

T = TypeVar("T")

_VALIDATIONS = 10
_TRAINING_PER_VALIDATION = 12  # in time: validation then stays under a tenth of the run
_BASES: dict[str, tuple[type, ...]] = {
    "callbacks": (Callback,),
    "logger": (Logger,),
    "optimizer": (torch.optim.Optimizer,),
    "trainer.callbacks": (Callback,),
    "trainer.logger": (Logger,),
    "trainer.accelerator": (Accelerator,),
    "trainer.strategy": (Strategy,),
    "trainer.profiler": (Profiler,),
    "trainer.plugins": (Precision, ClusterEnvironment, CheckpointIO),
}
_NEEDS_EPOCHS = ("max_epochs", "min_epochs", "check_val_every_n_epoch", "reload_dataloaders_every_n_epochs")


def build_trainer(config: Config, own_callbacks: list[Callback], validation_steps: float = 0) -> Trainer:
    """`validation_steps` is about how many training steps take as long as one validation."""
    settings = dict(config["trainer"])
    _check_settings(settings)
    callbacks = _create(Callback, config, "callbacks")
    loggers = [*_create(Logger, config, "logger"), BoardLogger(config["run_dir"])]  # type: ignore[type-abstract]
    plugins = instantiate(_nodes(settings.get("plugins")))
    if not any(isinstance(plugin, CheckpointIO) for plugin in plugins):
        plugins.append(SafeCheckpointIO())
    plugins += cluster_plugins(settings, plugins)
    if any(isinstance(callback, EarlyStopping) for callback in callbacks):
        validation_steps = 0  # its patience counts validations

    defaults: Config = {
        "check_val_every_n_epoch": None,
        "default_root_dir": config["run_dir"],
        "num_sanity_val_steps": -1 if config.get("init") else 0,  # this validates step 0
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
        "enable_autolog_hparams": False,
    }
    # The CPU's kernels are deterministic as they are, and the switch slows them.
    if torch.cuda.is_available():
        defaults["deterministic"] = "warn"
        # The switch would also fill each new tensor, which costs a launch and changes no result.
        torch.utils.deterministic.fill_uninitialized_memory = False  # type: ignore[attr-defined]
    combined: Config = {
        "val_check_interval": _validation_interval(settings, validation_steps, bool(config.get("init"))),
        "callbacks": [*callbacks, *own_callbacks],
        "logger": loggers[:-1] if settings.get("logger") is False else loggers,
        "plugins": plugins,
    }
    given = {key: instantiate(value) for key, value in settings.items() if key not in combined}
    try:
        trainer = Trainer(**(defaults | given | combined))
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise UsageError(f"trainer: {' '.join(str(error).split())}") from error
    check_processes(trainer)
    return trainer


def check_stored_config(config: Config, where: str) -> None:
    """Refuse a stored config with a `_target_` that could run someone else's code."""
    check_stored_loss(config.get("loss"), f"{where}: loss")
    trainer = config["trainer"] if isinstance(config.get("trainer"), dict) else {}
    sections = {key: config.get(key) for key in ("callbacks", "logger", "optimizer")}
    for key, node in (sections | {f"trainer.{key}": node for key, node in trainer.items()}).items():
        check_stored_targets(node, _BASES.get(key, (Callback,)), f"{where}: {key}")


def _check_settings(settings: Config) -> None:
    valid = inspect.signature(Trainer).parameters
    for key in settings.keys() - valid.keys():
        raise unknown("trainer setting", key, valid)
    for key in ("max_steps", "log_every_n_steps"):
        check_range(f"trainer.{key}", settings[key], 1, math.inf, whole=True)
    check_range(
        "trainer.accumulate_grad_batches", settings.get("accumulate_grad_batches", 1), 1, math.inf, True
    )
    if settings.get("limit_val_batches") == 0:
        raise UsageError(
            "a run saves its checkpoints as it validates. Raise trainer.val_check_interval instead."
        )
    if str(settings.get("precision")) in ("16-true", "bf16-true", "64-true", "64"):
        raise UsageError("the networks keep their weights in float32. Use 32-true, 16-mixed or bf16-mixed.")
    for key in _NEEDS_EPOCHS if "limit_train_batches" not in settings else ():
        if settings.get(key) is not None:
            log.warning("trainer.%s has no effect: a run is one epoch, of trainer.max_steps steps", key)
    if settings.get("enable_checkpointing") is False:
        log.warning(
            "trainer.enable_checkpointing is for Lightning's: best.ckpt and last.ckpt are still saved"
        )


def _validation_interval(settings: Config, validation_steps: float, validates_start: bool) -> int:
    """In batches, as Lightning counts it. By default a tenth of the run, or more where that is costly."""
    steps = settings["max_steps"]
    affordable = int(steps / max(_TRAINING_PER_VALIDATION * validation_steps, 1))
    count = min(_VALIDATIONS, max(1, affordable - validates_start))
    usual = steps // count if count == _VALIDATIONS else math.ceil(steps / count)
    interval = settings["val_check_interval"] or usual
    check_range("trainer.val_check_interval", interval, 1, math.inf, whole=True)
    return interval * settings.get("accumulate_grad_batches", 1)


def _create(base: type[T], config: Config, key: str) -> list[T]:
    """From the group `key`, and from the Trainer's argument of that name."""
    created = []
    for node in _nodes(config.get(key)) + _nodes(config["trainer"].get(key)):
        kind = locate(node[TARGET]) if has_target(node) else None
        if not isinstance(kind, type) or not issubclass(kind, base):
            raise UsageError(
                f"{key}: each needs the {TARGET} of a Lightning {base.__name__}, unlike {node!r}"
            )
        if (
            "save_dir" in inspect.signature(kind).parameters
            and node.get("save_dir") is None
            and "_args_" not in node
        ):
            node = node | {"save_dir": config["run_dir"]}
        created.append(instantiate(node))
    return created


def _nodes(section: Any) -> list[Any]:
    """One node, a list of them, or a mapping of them by name, in which null takes one out."""
    if section is None or isinstance(section, bool):
        return []
    if isinstance(section, Mapping) and not has_target(section):
        section = list(section.values())
    return [node for node in section if node is not None] if isinstance(section, list) else [section]
