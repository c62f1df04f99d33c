"""The machine's cores, and the time that a virtual machine's host keeps from them."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from report import progress

T = TypeVar("T")

CORES = sorted(os.sched_getaffinity(0))
STOLEN = 0.02  # the share of a trial's time that the host may keep for others
ATTEMPTS = 3  # at a trial from which it keeps more


def core_seconds(core: int) -> tuple[float, float]:
    """How long it has been idle, and how long the host has withheld it."""
    lines = Path("/proc/stat").read_text().splitlines()
    fields = next(line for line in lines if line.startswith(f"cpu{core} ")).split()
    return (int(fields[4]) + int(fields[5])) / 100, int(fields[8]) / 100


class Steal:
    """Counts from its making."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.before = {core: core_seconds(core)[1] for core in CORES}

    def share(self) -> float:
        """Of the time so far, on the core that was withheld most."""
        stolen = max(core_seconds(core)[1] - was for core, was in self.before.items())
        return stolen / (time.monotonic() - self.started)


def wait_for_calm() -> None:
    """Returns once the host gives a core as soon as it is wanted, or after a minute."""
    for _ in range(20):
        steal = Steal()
        # Nothing is withheld from a core that sleeps throughout.
        while time.monotonic() < steal.started + 3:
            time.sleep(0.001)
        if steal.share() <= STOLEN:
            return


def undisturbed(measure: Callable[[], T], stands: Callable[[T], bool] = lambda _: False) -> T:
    """Measures again if the host has withheld a core, unless the result `stands` despite that.

    If every attempt is disturbed, the one that was disturbed least is taken.
    """
    attempts: list[tuple[float, T]] = []
    while len(attempts) < ATTEMPTS:
        if attempts:
            wait_for_calm()
        steal, result = Steal(), measure()
        if (share := steal.share()) <= STOLEN or stands(result):
            return result
        progress(f"the host withheld a core for {share:.0%} of that trial")
        attempts.append((share, result))
    return min(attempts, key=lambda attempt: attempt[0])[1]


def calmest(measure: Callable[[], T], wanted: int) -> list[T]:
    """Measures without a pause until `wanted` results are undisturbed, or takes the calmest."""
    attempts: list[tuple[float, T]] = []
    while len(attempts) < ATTEMPTS * wanted and sum(it[0] <= STOLEN for it in attempts) < wanted:
        steal, result = Steal(), measure()
        attempts.append((steal.share(), result))
    return [result for _, result in sorted(attempts, key=lambda attempt: attempt[0])[:wanted]]
