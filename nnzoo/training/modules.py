"""The LightningModule of a config, or of a model."""

from pathlib import Path
from typing import Any

from lightning import seed_everything
from torch import nn

from nnzoo.models.base import NETWORKS, Network
from nnzoo.models.base.plain_module import PlainModule
from nnzoo.models.base.rate_distortion_module import RateDistortionModule
from nnzoo.models.base.zoo_module import MODULES, ZooModule
from nnzoo.optimisers.optimisation import Optimisation
from nnzoo.support.errors import UsageError, check_range
from nnzoo.support.instantiation import TARGET, has_target
from nnzoo.training.config_files import PART_GROUPS, SET_KEYS, Config, experiments
from nnzoo.training.damage_settings import coder_in_place_of_damage, module_section, takes_damage
from nnzoo.training.fine_tuning import fine_tuning_optimizer, inherited_settings, load_weights
from nnzoo.training.launch import compose
from nnzoo.training.warm_start import warm_start
from nnzoo.zoo.catalogue import pretrained_names
from nnzoo.zoo.loading import ModelLike, load_as

# Weights are passed around, so their provenance holds no path and no logger's account.
_PRIVATE_KEYS = ("run_dir", "resume", "callbacks", "logger", "default_root_dir", "profiler")


def lightning_module(model: ModelLike | nn.Module, pretrained: bool = True, **settings: Any) -> ZooModule:
    """A LightningModule that any Trainer can fit on batches of images.

    Args:
        model: a name from `nnzoo list`, a run directory, a file of weights or a network. With
            `pretrained=False`, also the name of an experiment. Or any `nn.Module` with `rate_distortion`.
        pretrained: start from the model's weights, at a rate that suits fine-tuning; or else from fresh ones.
        settings: `optimizer` (a mapping, as in a config), `loss` (a name or a function), `rate_weight`, and
            the arguments of the model's module.

    Raises:
        UsageError: the model or a setting is unknown.
    """
    if isinstance(model, nn.Module) and hasattr(model, "rate_distortion") and not NETWORKS.has(model):
        if not pretrained:
            raise UsageError("only a registered network can be built afresh. Leave out pretrained=False.")
        own = model if isinstance(model, Network) else PlainModule(model)
        if MODULES.find_for(type(own), settings) is RateDistortionModule:
            return RateDistortionModule.from_recipe(own, {}, "the network", **settings)
    if model in experiments() and model not in pretrained_names():
        if pretrained:
            raise UsageError(
                f"{model} is an experiment, and has no weights. "
                "Pass pretrained=False, or a name from `nnzoo list`."
            )
        recipe, source = compose("train", [f"experiment={model}"]), str(model)
        network = _create_network(recipe)
    else:
        network = load_as(Network, model)  # type: ignore[arg-type]
        recipe, source = network.provenance, "the network" if model is network else Path(str(model)).name
        if not pretrained:
            network = NETWORKS.create(network.architecture, network.constructor_arguments())
    if pretrained and recipe:
        recipe = recipe | {"module": inherited_settings(network)}
        settings["optimizer"] = fine_tuning_optimizer(recipe, settings.get("optimizer") or {}, source)
    module = MODULES.find_for(type(network), settings).from_recipe(network, recipe, source, **settings)
    if pretrained:
        module.keep_fitted()
    network.provenance = {
        "experiment": recipe.get("experiment"),
        "init": source if pretrained else None,
        "module": dict(module.hparams),
        "optimizer": module.optimisation.as_config(),
        "loss": module.loss_config,
    }
    return module


def build_module(config: Config, with_weights: bool = True) -> ZooModule:
    """The module that `config` describes. `with_weights` loads those of its `init`, if it has one."""
    check_range("seed", config["seed"], 0, 2**32 - 1, whole=True)
    seed_everything(config["seed"], verbose=False)
    network = _create_network(config)
    config = config | {"module": module_section(config, type(network))}
    network.provenance = _provenance(config)
    kind = MODULES.find_for(type(network), config["module"])
    module = MODULES.construct(kind, network.architecture, config["module"], network)
    module.optimisation = Optimisation.from_config(config["optimizer"])
    if config.get("loss"):
        module.set_loss(config["loss"])
    if config.get("rate_weight") is not None:
        module.set_rate_weight(config["rate_weight"])
    if config.get("init") and with_weights:
        if load_weights(network, str(config["init"])):
            module.keep_fitted()
    elif config.get("warm_start") and with_weights:
        warm_start(network, config["warm_start"])
    return module


def _create_network(config: Config) -> Network:
    arguments = dict(config["model"])
    architecture = str(arguments.pop("architecture", None))
    for group in config.keys() & set(PART_GROUPS) - arguments.keys():
        if group == "coder" and takes_damage(NETWORKS.find(architecture)):
            raise coder_in_place_of_damage(config[group])
        raise UsageError(f"experiment {config['experiment']} uses no {group}. Leave out {group}=.")
    return NETWORKS.create(architecture, arguments)


def _provenance(config: Config) -> Config:
    names: Config = {key: Path(str(config[key])).name for key in (*SET_KEYS, "init") if config.get(key)}
    if has_target(config.get("dataset")):  # its arguments may be paths
        names["data"] = names["dataset"] = str(config["dataset"][TARGET])
    public, trainer = (
        {key: value for key, value in section.items() if key not in _PRIVATE_KEYS}
        for section in (config, config["trainer"])
    )
    if config["loader"].get("stills"):
        names["loader"] = config["loader"] | {"stills": Path(str(config["loader"]["stills"])).name}
    if isinstance(start := config.get("warm_start"), dict) and "model" in start:
        names["warm_start"] = (
            None if config.get("init") else start | {"model": Path(str(start["model"])).name}
        )
    return public | names | {"trainer": trainer}
