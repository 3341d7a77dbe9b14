"""Runs of several processes, under Lightning's DDP."""

import importlib.util
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import torch
import yaml

from nnzoo.training.config_files import Config

_CONFIG_VARIABLE = "NNZOO_PARENT_CONFIG"


def is_follower() -> bool:
    """Whether this process is one of a run's others, which neither write nor report."""
    ranks = ("LOCAL_RANK", "RANK", "NODE_RANK", "GROUP_RANK", "SLURM_PROCID")
    return any(os.environ.get(name, "0") != "0" for name in ranks)


def parent_config() -> Config | None:
    """The config of the process that started this one, if Lightning did."""
    path = os.environ.get(_CONFIG_VARIABLE)
    if not path or not is_follower():
        return None
    logging.getLogger("nnzoo").setLevel(logging.ERROR)  # the parent has given the same warnings
    return yaml.safe_load(Path(path).read_bytes())


@contextmanager
def children_join(config: Config) -> Iterator[None]:
    """Lightning starts a node's other processes by repeating the command, which may be a sweep's.

    Inside this, the command is `python -m nnzoo train`, and `parent_config` gives them this run's config.
    """
    threads = {"OMP_NUM_THREADS": str(config["threads"])} if config["threads"] else {}
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(sys, "argv", ["nnzoo", "train"]),
        mock.patch.object(sys.modules["__main__"], "__spec__", importlib.util.find_spec("nnzoo")),
        mock.patch.dict(os.environ, threads),  # it also takes back the ranks that Lightning sets
    ):
        path = Path(folder, "config.yaml")
        path.write_text(yaml.safe_dump(config))
        os.environ[_CONFIG_VARIABLE] = str(path)
        try:
            yield
        finally:
            if torch.distributed.is_available() and torch.distributed.is_initialized():
                torch.distributed.destroy_process_group()  # a sweep's next run makes its own
