"""What `init=MODEL` does to a config: the model gives the architecture, and its recipe a lower rate."""

import copy
import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from nnzoo.layers.losses import check_stored_loss
from nnzoo.models.base import NETWORKS, Network
from nnzoo.models.base.changes import is_nnzoos
from nnzoo.models.base.construction import taken_by
from nnzoo.models.base.recipes import stored_optimizer
from nnzoo.models.base.zoo_module import MODULES
from nnzoo.optimisers.optimisation import Optimisation
from nnzoo.support.errors import UsageError
from nnzoo.training.config_files import PART_GROUPS, Config, check_sections, experiments
from nnzoo.training.damage_overrides import DAMAGE
from nnzoo.training.damage_settings import coder_in_place_of_damage, takes_damage
from nnzoo.zoo.catalogue import pretrained_names
from nnzoo.zoo.hub import is_on_hub
from nnzoo.zoo.loading import load

log = logging.getLogger(__name__)

STEPS = 1000
RATE_SHARE = 0.2  # of the rate that trains from scratch


def with_init(config: Config, given_keys: Collection[str]) -> Config:
    """`config`, completed from the model that its `init` names.

    What the user set stands: `given_keys` of the command line, or all of an experiment of their own.
    """
    check_sections(config)
    source, named = str(config["init"]), config.get("experiment")
    network = load(source)
    recipe = network.provenance
    chosen = config if named and named not in experiments() else _picked(config, given_keys)
    _check_family(config["model"].get("architecture"), network, source)
    if named in experiments() and recipe.get("experiment") not in (named, None):
        log.warning(
            "%s was trained as %s. It gives the network, and %s the rest", source, recipe["experiment"], named
        )

    if chosen.get("warm_start"):
        log.warning("warm_start has no effect: init gives every weight")

    model = _model_section(network, chosen)
    parts: Config = {group: dict(model[group]) for group in PART_GROUPS if group in model}
    module = config["module"] if named else inherited_settings(network) | config["module"]
    if takes_damage(type(network)):
        if "coder" in chosen and "coder" not in chosen.get("model", {}):
            raise coder_in_place_of_damage(model["coder"])
        if chosen.get(DAMAGE) is not None:
            module = _merged(module, {DAMAGE: chosen[DAMAGE]})
        parts[DAMAGE] = copy.deepcopy(module.get(DAMAGE))
    given = chosen.get("optimizer", {})
    if named:
        kept = ("warmup", "schedule") if given.keys() & {"name", "_target_"} else config["optimizer"]
        optimizer = _lowered({key: config["optimizer"][key] for key in kept}) | given
    else:
        optimizer = fine_tuning_optimizer(recipe, given, source)
    is_named = source in pretrained_names() or is_on_hub(source)
    completed = {
        "init": source if is_named else str(Path(source).expanduser().resolve()),
        "experiment": named or _experiment_of(network, model["architecture"]),
        "model": model,
        "module": module,
        "optimizer": optimizer,
        "trainer": config["trainer"] | {"max_steps": STEPS} | chosen.get("trainer", {}),
    }
    if not named and not config.get("loss") and recipe.get("loss"):
        check_stored_loss(recipe["loss"], source)
        completed["loss"] = recipe["loss"]
    return config | parts | completed


def fine_tuning_optimizer(recipe: Mapping[str, Any], given: Mapping[str, Any], source: str) -> Config:
    """The `optimizer` section in the provenance of `source`, at a lower rate, under the settings `given`."""
    section = stored_optimizer(recipe, given, source)
    is_lowered = recipe.get("init") and "lr" in section  # it is a fine-tuned model itself
    return _lowered(section, 1 if is_lowered else RATE_SHARE) | dict(given)


def load_weights(network: Network, source: str) -> bool:
    """Give `network` those weights of the model `source` that fit it, and log the others.

    Returns:
        Whether all that `source` has fitted, such as tables and ranges, came too.

    Raises:
        UsageError: none of its weight matrices fit.
    """
    given, own = network.adapted_weights(load(source)), network.state_dict()
    fitting = {name: value for name, value in given.items() if name in own and own[name].shape == value.shape}
    parameters = dict(network.named_parameters(remove_duplicate=False))
    matrices = {name for name, weight in parameters.items() if weight.ndim > 1}
    if matrices and not matrices & fitting.keys():
        raise UsageError(
            f"the weights of {source} do not fit the network that these settings make, in any layer. "
            "Leave out init=, or the settings that change the network's shape."
        )
    network.load_state_dict(own | fitting)
    resized = [name for name in own if name in given and name not in fitting]
    for subject, names in (
        (f"new, since {source} lacks them", [name for name in own if name not in given]),
        (f"new, since those of {source} have another shape", resized),
        (f"in {source}, but not in this network", [name for name in given if name not in own]),
    ):
        if names:
            log.warning("init: %s: %s", subject, ", ".join(_by_layer(names, fitting)))
    return all(name in parameters for name in resized)


def inherited_settings(network: Network) -> Config:
    """The `module` section of its recipe, without what served only to make a general model."""
    settings = dict(network.provenance.get("module") or {})
    left_out = MODULES.find_for(type(network), settings).pretraining_settings
    return {key: value for key, value in settings.items() if key not in left_out}


def _by_layer(names: Collection[str], loaded: Collection[str]) -> list[str]:
    """Each weight's name, or that of the largest layer around it of which nothing was loaded."""
    kept = {name.rsplit(".", depth)[0] for name in loaded for depth in range(1, name.count(".") + 1)}

    def outermost(name: str) -> str:
        layers = (name.rsplit(".", depth)[0] for depth in range(name.count("."), -1, -1))
        return next(layer for layer in layers if layer not in kept)

    return list(dict.fromkeys(map(outermost, names)))


def _lowered(optimizer: Config, share: float = RATE_SHARE) -> Config:
    section = Optimisation().as_config() | optimizer
    return section | {"lr": float(f"{section['lr'] * share:.3g}")}


def _check_family(architecture: str | None, network: Network, source: str) -> None:
    if not architecture:
        return
    kind = NETWORKS.find(architecture)
    is_own_subclass = issubclass(kind, type(network)) and not is_nnzoos(kind)
    if not is_own_subclass and MODULES.find(architecture) is not MODULES.find(network.architecture):
        raise UsageError(
            f"init={source} is a {network.architecture}, and these settings train a {architecture}. "
            "Leave out experiment=: the model gives its own."
        )


def _experiment_of(network: Network, architecture: str) -> str:
    """It names a folder, so that of someone else's file must be a plain word."""
    stated = str(network.provenance.get("experiment") or "")
    is_usable = architecture == network.architecture and re.fullmatch(r"[\w-]+", stated)
    return stated if is_usable else architecture


def _model_section(network: Network, chosen: Config) -> Config:
    architecture = str(chosen.get("model", {}).get("architecture") or network.architecture)
    arguments = taken_by(NETWORKS.find(architecture), network.constructor_arguments())
    model: Config = {"architecture": architecture} | arguments
    for group in chosen.keys() & model.keys() & set(PART_GROUPS):
        own_rate = {"bpp": None} if "bpp" in model[group] else {}  # it would overrule a setting that is given
        model[group] = chosen[group] if "name" in chosen[group] else model[group] | own_rate | chosen[group]
    return _merged(model, chosen.get("model", {}))


def _merged(base: Config, changes: Config) -> Config:
    """A section with a `name` is whole, and takes the other's place."""
    nested = {
        key: _merged(base[key], value)
        for key, value in changes.items()
        if isinstance(value, dict) and isinstance(base.get(key), dict) and "name" not in value
    }
    return base | changes | nested


def _picked(config: Config, keys: Collection[str]) -> Config:
    """The part of `config` that dotted `keys` name."""
    inner = {name: [key.partition(".")[2] for key in keys if key.startswith(f"{name}.")] for name in config}
    return {
        name: value if name in keys or not isinstance(value, dict) else _picked(value, inner[name])
        for name, value in config.items()
        if name in keys or inner[name]
    }
