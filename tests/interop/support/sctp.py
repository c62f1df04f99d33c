"""Scenarios that need the kernel's SCTP. Where it has none, they run under with-sctp."""

import inspect
import socket
import sys
from collections.abc import Callable
from pathlib import Path

from .lab import TIMEOUT, Lab
from .tools import INTEROP, output, tariffgate

Scenario = Callable[[Lab], None]


def has_sctp() -> bool:
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        return False
    return True


def run_with_sctp(scenario: Scenario, lab: Lab) -> None:
    """The guest runs the scenario's file as a program, which must call `run_in_guest`."""
    if has_sctp():
        scenario(lab)
        return
    seconds = int(10 * TIMEOUT)
    guest = ["env", f"WITH_SCTP_SECONDS={seconds}", str(INTEROP / "with-sctp")]
    variables = ["env", f"TARIFFGATE={tariffgate()}", f"INTEROP_TIMEOUT={2 * TIMEOUT}"]
    program = [sys.executable, inspect.getfile(scenario), str(lab.folder)]
    report = output(*guest, *variables, *program, seconds=seconds + 30)
    assert report.endswith("passed\n"), report


def run_in_guest(scenario: Scenario) -> None:
    with Lab(Path(sys.argv[1])) as lab:
        scenario(lab)
    print("passed")
