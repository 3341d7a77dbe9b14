"""A run's directory."""

import os
from dataclasses import dataclass
from pathlib import Path

import yaml

from nnzoo.support.errors import NnzooError
from nnzoo.support.files import remove_partial_files, write_text
from nnzoo.training.config_files import Config, read_yaml_text
from nnzoo.training.trainers import check_stored_config

_REQUIRED_KEYS = {
    *("seed", "run_dir", "resume", "threads", "data", "images", "val_data", "val_images", "loader"),
    *("model", "module", "optimizer", "trainer", "experiment"),
}
_LOCAL_JOB = "SUBMITIT_LOCAL_JOB_ID"


@dataclass(frozen=True)
class RunDir:
    """The files of one run."""

    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.json"

    @property
    def best(self) -> Path:
        return self.path / "checkpoints" / "best.ckpt"

    @property
    def last(self) -> Path:
        return self.path / "checkpoints" / "last.ckpt"

    def check_unused(self) -> None:
        if self.last.exists() or self.best.exists() or self.metrics.exists():
            raise NnzooError(f"{self.path}: already holds a run. Choose another run_dir, or use resume=.")

    def start(self, config: Config) -> None:
        self.write_config(config)
        if job := os.environ.get(_LOCAL_JOB):  # submitit's local executor does not count restarts
            write_text(self.path / ".job", job)
        for folder in (self.path, self.last.parent):
            remove_partial_files(folder)

    def write_config(self, config: Config) -> None:
        write_text(self.config, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def is_requeued(self) -> bool:
        """Whether this process is a cluster's job that began this run, and was queued again."""
        job, marker = os.environ.get(_LOCAL_JOB), self.path / ".job"
        is_same_job = bool(job) and marker.exists() and marker.read_text() == job
        return self.config.exists() and (is_same_job or os.environ.get("SLURM_RESTART_COUNT", "0") != "0")

    def read_settings(self) -> Config:
        """As plain data, to look at: nothing in a stored config is imported or interpolated."""
        try:
            config = yaml.safe_load(read_yaml_text(self.config))
        except OSError as error:
            raise NnzooError(f"{self.path}: has no config.yaml. Give the directory of one run.") from error
        except yaml.YAMLError as error:
            raise NnzooError(f"{self.config}: is not valid YAML ({' '.join(str(error).split())})") from error
        if not isinstance(config, dict) or _REQUIRED_KEYS - config.keys():
            raise NnzooError(f"{self.config}: is not the config of a training run. Restore the original.")
        return config

    def read_config(self) -> Config:
        """To train with. A `_target_` that could run someone else's code is refused."""
        config = self.read_settings()
        check_stored_config(config, str(self.config))
        return config
