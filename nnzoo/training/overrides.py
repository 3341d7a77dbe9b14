"""Hydra's overrides, as users type them: paths that need no quoting, and keys that need no plus sign."""

import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString

from nnzoo.support.files import exists, is_folder
from nnzoo.training.config_files import OPTIONAL_GROUPS, PART_GROUPS
from nnzoo.training.damage_overrides import for_hydra

_PATH_KEYS = {
    "train": ("data", "damaged", "val_data", "val_damaged", "run_dir", "resume", "init"),
    "evaluate": ("data", "damaged", "run_dir", "model", "anchor"),
}
# No experiment lists these, because a network that is swapped into it may not take them.
_DATA_KEYS = ("model.channels", "model.bits")


def prepared(name: str, arguments: Sequence[str], is_sweep: bool = False) -> list[str]:
    """The `arguments` of the command `name`, in the form that Hydra needs."""
    arguments = [each for given in quote_paths(name, arguments, is_sweep) for each in for_hydra(name, given)]
    if name != "train":
        return arguments
    given = parse_overrides(arguments)
    # What these take is known only from their classes, which check the keys.
    open_sections = ["optimizer", "loss", "trainer", "dataset"]
    swept = {key for key, override in given.items() if override.is_sweep_override()}
    is_from_model = "init" in given and given["init"].value() is not None and "experiment" not in given
    if is_from_model or swept & {"experiment", *PART_GROUPS}:  # Hydra first composes without swept groups
        open_sections += ["model", "module", *PART_GROUPS]
    open_sections += swept & set(OPTIONAL_GROUPS)

    def adapted(argument: str) -> str:
        key, _, value = argument.lstrip("+").partition("=")
        if not is_override(argument) or argument.startswith("~"):
            return argument
        if key in OPTIONAL_GROUPS:  # the name of an option, or else the section itself
            return f"++{key}={value}" if "{" in value else f"{key}={value}"
        is_open = key in _DATA_KEYS or ("." in key and key.partition(".")[0] in open_sections)
        return f"++{key}={value}" if is_open else argument

    needs_no_experiment = is_from_model and "resume" not in given
    return [*map(adapted, arguments), *["~experiment"] * needs_no_experiment]


def quote_paths(name: str, arguments: Sequence[str], is_sweep: bool = False) -> list[str]:
    """Quote the values that are paths, so that Hydra's grammar leaves their punctuation alone."""
    result = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if (name, key) == ("evaluate", "data") and re.fullmatch(r"\[[^'\"]*]", value) and not exists(value):
            argument = f"data=[{','.join(quoted(each.strip()) for each in value[1:-1].split(','))}]"
        elif (name, key) == ("evaluate", "peers") and re.fullmatch(r"\[[^][{}'\"]*\w[^][{}'\"]*]", value):
            argument = f"peers=[{','.join(quoted(each.strip()) for each in value[1:-1].split(','))}]"
        elif (name, key) == ("evaluate", "anchor") and value.startswith("{"):
            pass  # a program
        elif key.lstrip("+") in _PATH_KEYS[name] and value not in ("", "null") and value[0] not in "'\"":
            is_list = is_sweep and key != "run_dir" and not exists(value)
            argument = f"{key}={','.join(map(quoted, value.split(',') if is_list else [value]))}"
        result.append(argument)
    return result


def parse_overrides(arguments: Sequence[str]) -> dict[str, Any]:
    """Hydra's parse of each override, by its key."""
    overrides = OverridesParser.create().parse_overrides(list(filter(is_override, arguments)))
    return {override.key_or_group: override for override in overrides}


def is_override(argument: str) -> bool:
    """Whether an argument is KEY=VALUE or ~KEY, and not a path that looks like one."""
    return re.match(r"[+~]*[\w./@]+=|~\w", argument) is not None and not is_folder(argument)


def quoted(text: str) -> str:
    """`text` as a value that Hydra takes literally."""
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()
