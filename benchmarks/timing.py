"""Timing in turns, peak memory, and reporting a figure against its target."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping


def in_turns(measures: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The median of each measure. Taking turns spreads the machine's noise over all of them."""
    rows = [{name: measure() for name, measure in measures.items()} for _ in range(rounds)]
    return {name: statistics.median(row[name] for row in rows) for name in measures}


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def peak_megabytes(*arguments: object) -> float:
    """Of one nnzoo command."""
    return peak_megabytes_of_python("-m", "nnzoo", *arguments, "--force")


def peak_megabytes_of_python(*arguments: object) -> float:
    """A small process starts it, because a child inherits its parent's peak."""
    command = [sys.executable, *map(str, arguments)]
    program = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program, *command], check=True, capture_output=True
    ).stdout
    return int(printed.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e6


def report(what: str, figure: str, is_met: bool, target: str) -> bool:
    print(f"{what}: {figure}  [{'met' if is_met else 'MISSED'}: {target}]")
    return is_met
