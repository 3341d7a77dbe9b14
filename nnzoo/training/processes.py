"""Runs of several processes, under Lightning's DDP."""

import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import torch

from nnzoo.training.launch import Config


def is_follower() -> bool:
    """Whether this process is one of a run's others, which neither write nor report."""
    return any(os.environ.get(name, "0") != "0" for name in ("LOCAL_RANK", "RANK", "SLURM_PROCID"))


@contextmanager
def followers_resume(config: Config) -> Iterator[None]:
    """Lightning starts its other processes by repeating the command, which may be a sweep's or a launcher's.

    Inside this, the command is `python -m nnzoo train resume=RUN`, so they all join this one run.
    """
    command = ["nnzoo", "train", f"resume={Path(config['run_dir']).expanduser()}"]
    threads = {"OMP_NUM_THREADS": str(config["threads"])} if config["threads"] else {}
    with (
        mock.patch.object(sys, "argv", command),
        mock.patch.object(sys.modules["__main__"], "__spec__", importlib.util.find_spec("nnzoo")),
        mock.patch.dict(os.environ, threads),  # it also takes back the ranks that Lightning sets
    ):
        try:
            yield
        finally:
            if torch.distributed.is_available() and torch.distributed.is_initialized():
                torch.distributed.destroy_process_group()  # a sweep's next run makes its own
