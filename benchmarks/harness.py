"""Time jobs beside their peers in one run, and print the ratios."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    """One measured ratio. It meets its target at or above `at_least`, or at or below `at_most`."""

    job: str
    measure: str
    ratio: float
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:g}"
        return "" if self.at_most is None else f"≤ {self.at_most:g}"

    @property
    def met(self) -> bool:
        return (self.at_least or -np.inf) <= self.ratio <= (self.at_most or np.inf)


def timed(job: Callable[[], Any], *, repeats: int = 3, warm: bool = True) -> tuple[float, Any]:
    """The best wall time of some warm runs, in seconds, and the last run's output."""
    output = job() if warm else None
    best = np.inf
    for _ in range(repeats):
        del output
        gc.collect()
        start = time.perf_counter()
        output = job()
        best = min(best, time.perf_counter() - start)
    return best, output


def in_turns(*timings: Callable[[], float], turns: int = 3) -> list[float]:
    """The best of each timing. They take turns, since the host's load changes within seconds."""
    return np.min([[timing() for timing in timings] for _ in range(turns)], axis=0).tolist()


def faster(job: str, peer: str, ours_s: float, theirs_s: float, at_least: float | None = None) -> Row:
    """How many times as fast as a peer we are."""
    return Row(
        job, f"speed / {peer}", theirs_s / ours_s, f"{ours_s:.3g} s against {theirs_s:.3g} s", at_least
    )


def require(condition: Any, what: str) -> None:
    """Stop the run if an output is wrong: the speed of a wrong answer means nothing."""
    if not condition:
        raise SystemExit(f"Wrong output: {what}")


def ramp_scene(shape: tuple[int, int], low: float, high: float) -> np.ndarray:
    """A smooth, textured flux that covers `low` to `high` evenly in its logarithm."""
    y, x = np.ogrid[0 : 1 : shape[0] * 1j, 0 : 1 : shape[1] * 1j]
    level = np.clip(x + 0.08 * np.sin(23 * y) * np.sin(17 * x) + 0.04 * (np.sin(61 * y) > 0.6), 0, 1)
    return (low * (high / low) ** level).astype(np.float32)
