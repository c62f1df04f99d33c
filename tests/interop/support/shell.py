"""Commands from the documentation, run in a shell as their reader would type them."""

import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path

from .lab import TIMEOUT
from .tools import TESTS, tariffgate

ROOT = TESTS.parent

# Put before a command, this runs it in a network namespace that has only loopback.
LOOPBACK_ONLY = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def run_script(script: str, folder: Path) -> str:
    """What a script prints. Each command must succeed, and nothing that it starts lives on.

    It runs in a stand-in for the repository's root, with only loopback, and its temporary files
    stay in `folder`.
    """
    root, programs, log = folder / "root", folder / "bin", folder / "script.log"
    for name in ("examples", "tests/vectors/pairs"):
        shutil.copytree(ROOT / name, root / name)
    shutil.copy(ROOT / "gateway.toml", root)
    programs.mkdir()
    (programs / "tariffgate").symlink_to(tariffgate())
    with log.open("wb") as file:
        shell = subprocess.Popen(
            [*LOOPBACK_ONLY, "bash", "-ec", script],
            cwd=root,
            env={**os.environ, "PATH": f"{programs}:{os.environ['PATH']}", "TMPDIR": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    try:
        status = shell.wait(2 * TIMEOUT)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()
        for path in sorted(folder.rglob("*.log")):
            print(f"--- {path}\n{path.read_text(errors='replace')[-4000:]}")
    assert status == 0, f"the script ended with {status}"
    return log.read_text()
