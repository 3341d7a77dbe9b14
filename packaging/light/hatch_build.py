"""Builds the light install from the files of the whole project."""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging.requirements import Requirement

_IN_SDIST = "whole"  # the folder in which a source archive carries its copy of those files
_SHARED = ("nnzoo", "configs", "pyproject.toml", "LICENSE")
_EXTRAS = ("hub", "zarr")  # the others are for training and scoring


def _whole_project(root: str) -> Path:
    copy = Path(root, _IN_SDIST)
    project = copy if copy.is_dir() else Path(root).resolve().parents[1]
    if not (project / "nnzoo").is_dir():
        raise FileNotFoundError(
            f"{project}: has no nnzoo. packaging/light builds only inside the whole project."
        )
    return project


class LightMetadata(MetadataHookInterface):
    """The whole project's, with only the `dependencies` that pyproject.toml names for this hook."""

    def update(self, metadata: dict[str, Any]) -> None:
        text = (_whole_project(self.root) / "pyproject.toml").read_text(encoding="utf-8")
        whole = tomllib.loads(text)["project"]
        by_name = {Requirement(each).name: each for each in whole["dependencies"]}
        metadata["dependencies"] = [by_name[name] for name in self.config["dependencies"]]
        metadata["optional-dependencies"] = {name: whole["optional-dependencies"][name] for name in _EXTRAS}
        metadata["version"] = f"{whole['version']}+light"
        metadata.update(
            {key: whole[key] for key in ("license", "requires-python", "scripts", "entry-points")}
        )


class LightSources(BuildHookInterface):
    """Adds the package, which lies outside this folder."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        project = _whole_project(self.root)
        if version == "editable":
            raise ValueError(
                "the light install cannot be editable. Use `pip install --no-deps -e .` over it."
            )
        if self.target_name == "sdist":
            places = {name: f"{_IN_SDIST}/{name}" for name in _SHARED}
        else:
            places = {"nnzoo": "nnzoo", "configs": "nnzoo/configs"}
            build_data["extra_metadata"][str(project / "LICENSE")] = "LICENSE"
        build_data["force_include"].update({str(project / name): place for name, place in places.items()})
