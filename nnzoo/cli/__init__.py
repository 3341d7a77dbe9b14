"""The command line: one module a command.

A module has `add_arguments(parser)`; `run(options)`, which returns what `--json` prints; `show(result)`,
which prints it for a person; and optionally `exit_status(result)`. Hydra's two have `run` alone.
"""
