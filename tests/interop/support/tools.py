"""The programs that run once and print a result: the binary, tshark and xmllint."""

import os
import struct
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

INTEROP = Path(__file__).resolve().parent.parent
TESTS = INTEROP.parent

# Wireshark also tries to read a first APM segment by itself.
WHOLE = "isup.apm_segmentation_ind == 0"


def named_file(variable: str) -> str:
    path = os.environ.get(variable, "")
    assert Path(path).is_file(), f"{variable} must name a file, and is {path!r}: use run"
    return str(Path(path).resolve())


def tariffgate() -> str:
    return named_file("TARIFFGATE")


def output(
    *command: str | Path, text: str = "", statuses: Sequence[int] = (0,), seconds: float = 120
) -> str:
    """What a command prints, given `text` as its input."""
    done = subprocess.run(
        command, input=text, capture_output=True, text=True, check=False, timeout=seconds
    )
    assert done.returncode in statuses, done.stdout + done.stderr
    return done.stdout


def tshark(capture: Path, *arguments: str | Path) -> list[str]:
    return output("tshark", "-n", "-r", capture, *arguments).splitlines()


def fields(capture: Path, shown: str, *names: str, options: Sequence[str] = ()) -> list[list[str]]:
    """A row for each packet shown. A field that occurs several times has commas in it."""
    columns = (f"-e{name}" for name in names)
    return [row.split("\t") for row in tshark(capture, *options, "-Y", shown, "-Tfields", *columns)]


def write_capture(path: Path, protocol: str, packets: Iterable[bytes]) -> Path:
    """Writes packets that Wireshark gives straight to the dissector of this name."""
    exported_pdu, dissector_name = 252, 12
    name = protocol.encode().ljust(16, b"\0")
    tags = struct.pack(">HH", dissector_name, len(name)) + name + bytes(4)
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, exported_pdu))
        for packet in packets:
            length = len(tags + packet)
            file.write(struct.pack("<IIII", 0, 0, length, length) + tags + packet)
    return path


def validate(documents: Sequence[str], folder: Path) -> tuple[int, str]:
    """How many of the tariff documents xmllint finds valid, and what it says."""
    paths = [folder / f"tariff-{index}.xml" for index in range(len(documents))]
    for path, document in zip(paths, documents, strict=True):
        path.write_text(document)
    command = ["xmllint", "--noout", "--nonet", "--schema", named_file("SCI_SCHEMA")]
    done = subprocess.run(
        [*command, *map(str, paths)], capture_output=True, text=True, check=False, timeout=120
    )
    return done.stderr.count(".xml validates\n"), done.stderr
