"""The same as `nnzoo train`; `python train.py --help` lists the settings."""

import sys

from nnzoo.cli.main import run

if __name__ == "__main__":
    run(["train", *sys.argv[1:]])
