"""The README.md that describes an exported model, in the form that the Hugging Face Hub shows."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

from nnzoo.models.base import Codec, Network
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.support.console import printable
from nnzoo.support.plugins import VARIABLE
from nnzoo.zoo.catalogue import list_models, summary_row

CARD_FILE = "README.md"

_ADDRESS = "hf://USER/REPOSITORY"


def model_card(network: Network, name: str) -> str:
    """`name` is its title. Whatever comes from a user or a file is set as code, so that it stays text."""
    tag, kind, commands = _use_of(network)
    header = {"library_name": "nnzoo", "tags": [tag, network.architecture]}
    parts = [
        f"---\n{_as_yaml(header)}---",
        f"# {_as_code(name)}",
        f"{kind} for nnzoo, with the architecture {_as_code(network.architecture)} and "
        f"{network.parameter_count():,} parameters. The fingerprint of its weights is "
        f"`{network.fingerprint().hex()}`. Loading them runs no code from this repository.",
        "## Use",
        "Install nnzoo with its extra `hub`. Put this repository's name in the address.",
        _fenced("sh", "".join(f"nnzoo {command}\n" for command in commands)),
        _fenced("python", f'import nnzoo\n\nnetwork = nnzoo.load("{_ADDRESS}")\n'),
    ]
    if isinstance(network, Codec) or network.architecture in ("tiny_video", "tiny_jpeg", "tiny_lossless"):
        parts.append("A file decodes only with the weights that wrote it, so add `@COMMIT` to the address.")
    if not type(network).__module__.startswith("nnzoo.models."):
        parts.append(
            f"Its class, {_as_code(type(network).__name__)}, is not part of nnzoo. "
            f"Get that code from the model's author, and name its file in `{VARIABLE}`."
        )
    parts += ["## Scores", _scores(network), "## Network", _fenced("yaml", _as_yaml(network.config))]
    if network.provenance:
        # A chain of damage may be long, and the module's section repeats it.
        parts += ["## Training", _fenced("yaml", _as_yaml(network.provenance | {"damage": None}))]
    return "\n\n".join(parts) + "\n"


def _use_of(network: Network) -> tuple[str, str, list[str]]:
    """Its tag on the hub, what it is, and the commands that use it."""
    model = f"--model {_ADDRESS}"
    if isinstance(network, Codec):
        commands = [f"compress photo.png -o photo.nnz {model}", f"decompress photo.nnz -o back.png {model}"]
        if network.keeps_samples:
            commands = [each.replace(".png", ".tif") for each in commands]
        return "image-compression", "An image codec", commands
    if isinstance(network, Enhancer):
        commands = [f"enhance photo.jpg -o repaired.png {model}"]
        if isinstance(network, TinyRestorer):
            commands.append(f"enhance clip.mp4 -o repaired.mkv {model}")
        return "image-restoration", "A post-filter", commands
    if network.architecture == "tiny_jpeg":
        commands = [
            f"compress photo.jpg -o photo.nnz --lossless {model}",
            f"decompress photo.nnz -o back.jpg {model}",
        ]
        return "image-compression", "A lossless coder of JPEG files", commands
    if network.architecture == "tiny_lossless":
        commands = [
            f"compress scan.tif -o scan.nnz --lossless {model}",
            f"decompress scan.nnz -o back.tif {model}",
        ]
        return "image-compression", "A lossless coder of samples", commands
    if network.architecture == "tiny_video":
        commands = [f"compress clip.mp4 -o clip.nnz {model}", f"decompress clip.nnz -o back.mkv {model}"]
        return "video-compression", "A video codec", commands
    return "image-compression", "A model", [f"evaluate model={_ADDRESS} data=SET"]


def _scores(network: Network) -> str:
    """Only those that were measured with these very weights."""
    fingerprint = network.fingerprint().hex()
    for entry in list_models():
        if entry["fingerprint"] == fingerprint:
            row = summary_row(entry)
            return f"These are the weights of nnzoo's `{entry['name']}`. On {row['on']}: {row['score']}."
    return f"None are stated. `nnzoo evaluate model={_ADDRESS} data=SET` measures them on real files."


def _as_yaml(settings: Mapping[str, Any]) -> str:
    given = {key: value for key, value in settings.items() if value is not None}
    return yaml.safe_dump(given, sort_keys=False, allow_unicode=True)


def _as_code(text: str) -> str:
    quotes = _more_backticks_than(text, 1)
    padding = " " * ("`" in text)
    return f"{quotes}{padding}{printable(text)}{padding}{quotes}"


def _fenced(language: str, text: str) -> str:
    fence = _more_backticks_than(text, 3)
    return f"{fence}{language}\n{text}{fence}"


def _more_backticks_than(text: str, least: int) -> str:
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])
