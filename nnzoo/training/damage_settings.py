"""Which networks train on `damage=`, and what becomes of `coder=` beside it."""

from collections.abc import Mapping
from typing import Any

from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.support.errors import UsageError
from nnzoo.training.config_files import Config
from nnzoo.training.damage_overrides import DAMAGE


def takes_damage(network: type) -> bool:
    return issubclass(network, TinyRestorer)


def module_section(config: Config, network: type) -> Config:
    """With the config's `damage`, if an experiment does not pass that on. One with no use is a UsageError."""
    section = config["module"]
    if not isinstance(config.get(DAMAGE), Mapping | list) or section.get(DAMAGE) == config[DAMAGE]:
        return section
    if not takes_damage(network):
        raise UsageError(
            f"experiment {config['experiment']} uses no damage. Leave out damage=, or train a tiny_restorer."
        )
    if section.get(DAMAGE) is not None:
        raise UsageError("damage and module.damage differ. Set damage, and leave out module.damage.")
    return section | {DAMAGE: config[DAMAGE]}


def coder_in_place_of_damage(coder: Mapping[str, Any]) -> UsageError:
    """The error for `coder=`, which would change only what `compress` pairs the network with."""
    settings = ", ".join(f"{key}: {value}" for key, value in coder.items() if value is not None)
    return UsageError(
        "a tiny_restorer trains on damage=, and not on coder=.\n"
        f"To train on this coder, give 'damage={{name: code, coder: {{{settings}}}}}'."
    )
