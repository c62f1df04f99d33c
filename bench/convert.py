"""`convert --lines` beside the converter that asn1c generates from the same ASN.1 module.

The module is ETSI's and is not part of the project: TARIFF_ASN1 names its file.
"""

from __future__ import annotations

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from random import Random
from statistics import mean

import tariffs
from report import BenchError, Row, measure, progress

SEED = 201296
GENERATED = "asn1c as generated"
TARGETS = 6, 3  # times its speed, to XML and to BER

# As generated, the converter indents its XML and makes a system call for each line of it. These
# two changes let it write the way `--lines` does: buffered, and without white space.
TUNING = {
    "setvbuf(stdout, 0, _IOLBF, 0)": "setvbuf(stdout, 0, _IOFBF, 0)",
    "xer_fprint(stdout, pduType, structure)": (
        "xer_encode(pduType, structure, XER_F_CANONICAL, write_out, stdout).encoded < 0"
    ),
}
NOTE = (
    "Both of asn1c's converters are built at -O2 and check constraints. The tuned one is changed "
    "to buffer its output and to write XER without white space; its rows only inform. They read "
    "and write raw BER, where tariffgate has hex."
)


def run(binary: Path, work: Path, quick: bool) -> list[Row]:
    count, rounds = (20_000, 3) if quick else (50_000, 10)
    work = work / "convert"
    peers = build_peers(work / "asn1c")
    random = Random(SEED)
    messages = [tariffs.varied(random) for _ in range(count)]
    ber, hexed, xml = work / "messages.ber", work / "messages.hex", work / "messages.xml"
    ber.write_bytes(b"".join(message.der for message in messages))
    hexed.write_text("".join(f"{message.der.hex().upper()}\n" for message in messages))
    xml.write_text("".join(f"{tariffs.document(message)}\n" for message in messages))
    ours, xer, der = work / "ours", work / "peer.xer", work / "peer.der"
    convert: list[str | Path] = [binary, "convert", "--lines", "--to"]

    rows = list[Row]()
    for name, peer in peers.items():
        progress(f"converting {count} messages beside {name}, {rounds} times each way")
        to_xml = race(rounds, ([*convert, "xml", hexed], ours), ([peer, "-c", "-oxer", ber], xer))
        require_same(ours, xml, "tariffgate's XML")
        from_xer: list[str | Path] = [peer, "-c", "-ixer", "-oder", xer]
        to_ber = race(rounds, ([*convert, "ber", xml], ours), (from_xer, der))
        require_same(ours, hexed, "tariffgate's BER")

        # The peer's DER has other lengths, so its round trip is compared by meaning.
        back = work / "peer.hex"
        back.write_text("".join(f"{message.hex()}\n" for message in split(der.read_bytes())))
        measure([*convert, "xml", back], stdout=ours)
        require_same(ours, xml, f"what {name} made of its own XER")
        targets = TARGETS if name == GENERATED else (None, None)
        rows.append(row("BER to XML", name, count, to_xml, targets[0], "" if rows else NOTE))
        rows.append(row("XML to BER", name, count, to_ber, targets[1], ""))
    return rows


def build_peers(directory: Path) -> dict[str, Path]:
    module = os.environ.get("TARIFF_ASN1")
    if not module or not Path(module).is_file():
        raise BenchError("set TARIFF_ASN1 to a file with the ASN.1 module of ES 201 296 clause 9")
    progress("building asn1c's converter")
    directory.mkdir(parents=True, exist_ok=True)
    build(["asn1c", "-fcompound-names", Path(module).resolve()], directory)
    main = directory / "converter-sample.c"
    source = main.read_text()
    for old, new in TUNING.items():
        if old not in source:
            raise BenchError(f"{main} lacks `{old}`; the benchmark is written for asn1c 0.9.28")
        source = source.replace(old, new)
    (directory / "tuned.c").write_text(source)
    sources = sorted(path.name for path in directory.glob("*.c"))
    build(["cc", "-O2", "-w", "-I.", "-DPDU=ChargingMessageType", "-c", *sources], directory)
    mains = {GENERATED: main.stem, "asn1c, tuned": "tuned"}
    shared = [path.name for path in directory.glob("*.o") if path.stem not in mains.values()]
    for stem in mains.values():
        build(["cc", "-o", stem, f"{stem}.o", *shared], directory)
    return {name: directory / stem for name, stem in mains.items()}


def build(command: Sequence[str | Path], directory: Path) -> None:
    try:
        subprocess.run(command, cwd=directory, check=True, capture_output=True, text=True)
    except FileNotFoundError as error:
        raise BenchError(f"{command[0]} is not installed") from error
    except subprocess.CalledProcessError as error:
        raise BenchError(f"{command[0]} failed: {error.stderr[-2000:]}") from error


def race(rounds: int, *runners: tuple[Sequence[str | Path], Path]) -> list[float]:
    """Each command's user CPU. They take turns, so that both meet the same machine.

    The kernel splits CPU time into user and system by sampling, so the least of several short
    runs would flatter the shorter one. The mean does not.
    """
    times = [
        [measure(command, stdout=output).user for command, output in runners] for _ in range(rounds)
    ]
    return [mean(column) for column in zip(*times, strict=True)]


def split(der: bytes) -> list[bytes]:
    """The elements that follow each other in `der`."""
    elements, at = [], 0
    while at + 1 < len(der):
        size, start = der[at + 1], at + 2
        if size > 0x80:
            start += size - 0x80
            size = int.from_bytes(der[at + 2 : start], "big")
        elements.append(der[at : start + size])
        at = start + size
    return elements


def require_same(found: Path, expected: Path, what: str) -> None:
    if found.read_bytes() != expected.read_bytes():
        raise BenchError(f"{what} is wrong or incomplete: {found} differs from {expected}")


def row(
    direction: str, name: str, count: int, seconds: Sequence[float], target: int | None, note: str
) -> Row:
    ours, peer = (each / count * 1e6 for each in seconds)
    return Row(
        work=f"`convert --lines`, {direction}, {count:,} messages",
        ours=f"{ours:.2f} µs of user CPU a message",
        peer=f"{name}: {peer:.2f} µs",
        result=f"{peer / ours:.1f} times its speed",
        target=f"{target} times" if target else "",
        met=peer >= target * ours if target else None,
        note=note,
    )
