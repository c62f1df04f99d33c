"""Measures tariffgate and its peers in one run, and prints a Markdown table."""

from __future__ import annotations

import argparse
import importlib
import json
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from calls import Calls
from host import CORES, Steal
from report import ROOT, BenchError, Row, progress, table

# Each row, and the programs that it needs.
ROWS = {
    "convert": ["asn1c", "cc", "time"],
    "trace": ["tshark", "time"],
    "cpu": ["kamailio", "sipp"],
    "rate": ["kamailio"],
    "delay": ["kamailio"],
    "held": [],
    "overload": [],
    "soak": [],
    "threads": [],
    "workers": [],
}
MODULES = {"convert": "convert", "trace": "trace_capture"}  # the others are methods of Calls
PACKAGES = {"sipp": "sip-tester", "cc": "build-essential"}  # the others have their program's name
VERSIONS = {"rustc": "-V", "kamailio": "-v", "sipp": "-v", "asn1c": "-v", "tshark": "-v"}


def install(programs: set[str]) -> None:
    missing = [PACKAGES.get(name, name) for name in sorted(programs) if not shutil.which(name)]
    if not missing:
        return
    if not shutil.which("apt-get"):
        raise BenchError(f"install what Debian calls {', '.join(missing)}")
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-q"]
    apt = apt if os.geteuid() == 0 else ["sudo", *apt]
    for order in (["update"], ["install", "-y", "--no-install-recommends", *missing]):
        subprocess.run([*apt, *order], check=True, stdout=sys.stderr)


def build() -> Path:
    command = ["cargo", "build", "--profile=dist", "--locked", "-p", "tariffgate"]
    command.append("--message-format=json-render-diagnostics")
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    built = (json.loads(line).get("executable") for line in output.splitlines())
    return Path(next(path for path in built if path))


def version(program: str | Path, flag: str) -> str:
    said = subprocess.run([program, flag], check=False, capture_output=True, text=True)
    found = re.search(r"\d+\.\d+\.\d+", said.stdout + said.stderr)
    return f"{Path(program).name} {found[0] if found else '(version unknown)'}"


def setting(binary: Path, programs: set[str]) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    buffer = int(Path("/proc/sys/net/core/rmem_max").read_text())
    versions = [version(binary, "--version")]
    versions += [version(name, flag) for name, flag in VERSIONS.items() if name in programs]
    return (
        f"Hardware: {len(CORES)} cores of "
        f"{model[1] if model else platform.machine()}, {memory:.0f} GiB. "
        f"Linux {platform.release().partition('-')[0]}, with net.core.rmem_max = {buffer}.\n"
        f"Versions: {', '.join(versions)}."
    )


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "bench/run",
        description=__doc__,
        epilog="All rows take about 40 minutes, and want a machine with nothing else to do. "
        "convert needs the standard's ASN.1 module, in the file that TARIFF_ASN1 names. "
        "The status is 1 if a target is missed, and 2 if a row could not be measured.",
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--quick", action="store_true", help="short trials, for rough figures")
    parser.add_argument("--binary", type=Path, help="measure this build of tariffgate")
    parser.add_argument(
        "--ceiling",
        type=int,
        default=30_000,
        metavar="RATE",
        help="the most calls a second; the overload is three times that (default: %(default)s)",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]}; there are {', '.join(ROWS)}")
    if not 10 <= options.ceiling <= 100_000:
        parser.error("--ceiling must be from 10 to 100000")
    return options


def run(options: argparse.Namespace, work: Path) -> int:
    names = list(dict.fromkeys(options.rows or ROWS))
    programs = {program for name in names for program in ROWS[name]}
    install(programs)
    # A copy, as a later build may replace the original.
    binary = Path(shutil.copy(options.binary or build(), work / "tariffgate"))
    calls = cache(lambda: Calls(binary, work, options.quick, options.ceiling))
    rows: list[Row] = []
    status, withheld = 0, []
    for name in names:
        progress(f"measuring {name}")
        steal = Steal()
        try:
            if name in MODULES:
                with tempfile.TemporaryDirectory(dir=work) as own:
                    module = importlib.import_module(MODULES[name])
                    new = module.run(binary, Path(own), options.quick)
            else:
                new = getattr(calls(), name)()
        except (BenchError, OSError, subprocess.SubprocessError) as error:
            progress(f"{name}: {error}")
            new = [Row(name, "", "", "not measured", "", False, " ".join(str(error).split())[:300])]
            status = 2
        for row in new:
            progress(f"{row.work}: {row.ours}; {row.peer}; {row.result}")
        rows += new
        withheld.append(f"{steal.share():.0%} of {name}")
    print(table(rows), setting(binary, programs | {"rustc"}), sep="\n\n")
    print(f"A virtual machine's host withheld a core for {', '.join(withheld)}.")
    if options.quick:
        print("These are short trials (--quick).")
    return status or int(any(row.met is False for row in rows))


def main() -> int:
    options = arguments()
    os.environ["PATH"] += ":/usr/sbin"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Not under /tmp, which may be in memory: the records must meet a real disk.
    (ROOT / "target").mkdir(exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix="bench-", dir=ROOT / "target") as work:
            return run(options, Path(work))
    except (BenchError, OSError, subprocess.SubprocessError) as error:
        print(f"bench/run: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
