"""Runs contenders by turns, and prints medians and ratios."""

import shlex
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from harness import CLI

Trial = Callable[[], float]
TOOL = shlex.quote(str(CLI))


def by_turns(rounds: int, **trials: Trial) -> dict[str, float]:
    """The median of each trial's results, after one round to warm up."""
    results: dict[str, list[float]] = {name: [] for name in trials}
    for _ in range(rounds + 1):
        for name, trial in trials.items():
            results[name].append(trial())
    return {name: statistics.median(values[1:]) for name, values in results.items()}


def command(script: str, folder: Path) -> Trial:
    """The seconds that a shell command takes in `folder`, where it finds an empty folder "out"."""

    def trial() -> float:
        subprocess.run("rm -rf out && mkdir out", shell=True, cwd=folder, check=True)
        start = time.perf_counter()
        subprocess.run(script, shell=True, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start

    return trial


def verdict(work: str, figures: str, result: float, target: float, at_most: bool = False) -> None:
    met = result <= target if at_most else result >= target
    bound = "at most" if at_most else "at least"
    print(f"{work}\n    {figures}", flush=True)
    print(f"    {result:.2f}, target {bound} {target:.2f}: {'met' if met else 'MISSED'}", flush=True)
