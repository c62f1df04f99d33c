"""The benchmark's rows, and what all of them use to measure a process."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


class BenchError(Exception):
    """A measurement could not be made, or what was measured gave a wrong result."""


@dataclass(frozen=True)
class Row:
    """One line of the table. The figures are text, with their units."""

    work: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool | None  # None: the row only informs, or this machine cannot decide it
    note: str = ""  # printed below the table


@dataclass(frozen=True)
class Usage:
    """What a finished command and its children used. Times are in seconds."""

    user: float
    system: float
    wall: float
    peak_bytes: int

    @property
    def cpu(self) -> float:
        return self.user + self.system


def progress(text: str) -> None:
    print(f"{time.strftime('%H:%M:%S')} {text}", file=sys.stderr, flush=True)


def measure(
    command: Sequence[str | Path],
    stdin: Path | None = None,
    stdout: Path | None = None,
    statuses: Sequence[int] = (0,),
    timeout: float = 900,
) -> Usage:
    """Runs a command to its end, which must come in time and with one of `statuses`."""
    with (
        open(stdin or os.devnull, "rb") as source,
        open(stdout or os.devnull, "wb") as sink,
        tempfile.TemporaryFile() as errors,
        tempfile.NamedTemporaryFile("r") as peak,
    ):
        # A child of this process would inherit its peak memory; a child of GNU time does not.
        limited = ["timeout", "--foreground", str(timeout), *command]
        timed = ["/usr/bin/time", "-q", "-f", "%M", "-o", peak.name, *limited]
        started = time.monotonic()
        process = subprocess.Popen(timed, stdin=source, stdout=sink, stderr=errors)
        _, status, used = os.wait4(process.pid, 0)
        wall = time.monotonic() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in statuses:
            errors.seek(0)
            said = errors.read().decode(errors="replace")[-2000:]
            raise BenchError(f"{command[0]} ended with status {process.returncode}: {said}")
        return Usage(used.ru_utime, used.ru_stime, wall, int(peak.read()) * 1024)


def family(pid: int) -> list[int]:
    """A running process and all its descendants."""
    parents: dict[int, int] = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
        except OSError:
            continue  # It has just ended.
    members = [pid]
    for member in members:
        members.extend(child for child, parent in parents.items() if parent == member)
    return members


def cpu_seconds(pids: Iterable[int]) -> float:
    """The user and system time so far of all threads of these processes."""
    # Linux's clock for a process, as clock_getcpuclockid(3) makes it. /proc only has 10 ms steps.
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def table(rows: Sequence[Row]) -> str:
    verdicts = {True: "yes", False: "**no**", None: ""}
    lines = ["| work | tariffgate | compared with | result | target | met |", "|---" * 6 + "|"]
    for row in rows:
        cells = [row.work, row.ours, row.peer, row.result, row.target, verdicts[row.met]]
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    notes = [f"- {row.work}: {row.note}" for row in rows if row.note]
    return "\n".join([*lines, "", *notes]).rstrip()
