"""The same as `nnzoo evaluate`; `python evaluate.py --help` lists the settings."""

import sys

from nnzoo.cli.main import run

if __name__ == "__main__":
    run(["evaluate", *sys.argv[1:]])
