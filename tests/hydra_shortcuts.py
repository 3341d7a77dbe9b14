"""Hydra takes a tenth of a second to compose a config, and the tests ask for the same few thousands of times.

Each choice of the project's own files is composed once, and a test's overrides are applied to a copy of that.
A test with a config folder of its own gets no shortcut, and nor does a command in another process.
"""

import dataclasses
import pickle

import pytest
from hydra._internal import config_loader_impl
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.defaults_list import Overrides, create_defaults_list
from hydra._internal.hydra import Hydra
from hydra.core.config_store import ConfigStore

from nnzoo.training.config_files import CONFIGS

_defaults = {}
_merged = {}


@pytest.fixture(scope="session", autouse=True)
def hydra_shortcuts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(config_loader_impl, "create_defaults_list", _defaults_once)
        patch.setattr(ConfigLoaderImpl, "_compose_config_from_defaults_list", _merge_once)
        patch.setattr(Hydra, "get_mode", _mode)
        # Each composition copies the whole ConfigStore, which it only reads.
        patch.setattr(ConfigStore, "__deepcopy__", lambda store, _: store, raising=False)
        yield


def _has_only_our_files(repository):
    return [each.path for each in repository.get_sources() if each.scheme() == "file"] == [str(CONFIGS)]


def _defaults_once(repo, config_name, overrides_list, **options):
    if not _has_only_our_files(repo):
        return create_defaults_list(repo, config_name, overrides_list, **options)
    of_values = Overrides(repo, overrides_list).config_overrides
    key = (
        config_name,
        *options.values(),
        *(each.input_line for each in overrides_list if each not in of_values),
    )
    if key not in _defaults:
        _defaults[key] = create_defaults_list(repo, config_name, overrides_list, **options)
    return dataclasses.replace(_defaults[key], config_overrides=of_values)


def _merge_once(loader, defaults, repo, merge=ConfigLoaderImpl._compose_config_from_defaults_list):
    if not _has_only_our_files(repo):
        return merge(loader, defaults, repo)
    key = tuple((each.config_path, each.package) for each in defaults)
    if key not in _merged:
        _merged[key] = pickle.dumps(merge(loader, defaults, repo))
    return pickle.loads(_merged[key])


def _mode(hydra, config_name, overrides, find=Hydra.get_mode):
    """Hydra composes the whole config to look up `hydra.mode`, which none of our files sets."""
    is_stated = any("hydra.mode" in each or "hydra.searchpath" in each for each in overrides)
    if is_stated or not _has_only_our_files(hydra.config_loader):
        return find(hydra, config_name, overrides)
    return None
