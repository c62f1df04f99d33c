"""Programs that run side by side on loopback: the daemon, the simulated exchange and any peer."""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from .tools import output, tariffgate

HOST = "127.0.0.1"
# The bound on every wait. Only a test that fails takes this long.
TIMEOUT = float(os.environ.get("INTEROP_TIMEOUT", "60"))

Json = dict[str, Any]
T = TypeVar("T")


def wait_for(what: str, look: Callable[[], T | None]) -> T:
    """The first true value that `look` gives."""
    deadline = time.monotonic() + TIMEOUT
    while not (found := look()):
        assert time.monotonic() < deadline, f"waited {TIMEOUT} s for {what}"
        time.sleep(0.05)
    return found


def json_lines(path: Path) -> list[Json]:
    """The objects on the complete lines of a file that may still be growing."""
    lines = path.read_text(errors="replace").split("\n")[:-1]
    return [json.loads(line) for line in lines if line.startswith("{")]


def is_listening(port: int, protocol: str) -> bool:
    """Looks in the kernel's table, since a trial connection would disturb the listener."""
    rows = (row.split() for row in Path("/proc/net", protocol).read_text().splitlines())
    return any(row[1].endswith(f":{port:04X}") and row[2].endswith(":0000") for row in rows)


class Program:
    """A running program. Both of its outputs go to `log`."""

    def __init__(self, log: Path, command: Sequence[object], keep: Sequence[int] = ()) -> None:
        self.log = log
        with log.open("ab") as file:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                cwd=log.parent,
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=file,
                pass_fds=keep,
                start_new_session=True,
            )

    def text(self) -> str:
        return self.log.read_text(errors="replace")

    def until(self, what: str, look: Callable[[], T | None]) -> T:
        """As `wait_for`, but fails at once when the program has ended."""

        def look_while_running() -> T | None:
            status = self.process.poll()
            found = look()
            assert found or status is None, f"{self.log.stem} ended with {status} before {what}"
            return found

        return wait_for(f"{what} ({self.log.stem})", look_while_running)

    def events(self, name: str) -> list[Json]:
        return [line for line in json_lines(self.log) if line.get("event") == name]

    def event(self, name: str, number: int = 1) -> Json:
        """Waits until the program has printed `number` such events, and gives that one."""
        return self.until(f"{name} {number}", lambda: self.events(name)[number - 1 :])[0]

    def finish(self) -> None:
        status = self.process.wait(TIMEOUT)
        assert status == 0, f"{self.log.stem} ended with {status}"

    def stop(self) -> None:
        self.process.terminate()
        self.finish()

    def kill(self) -> None:
        """Ends it and its children, which have a process group to themselves."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()


class Lab:
    """One test's programs, with their files in one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.programs: list[Program] = []
        self.ports: set[int] = set()
        self.cleanup = contextlib.ExitStack()
        # A loopback address that is ours alone, for fixed ports such as Osmocom's consoles.
        self.own_host = socket.inet_ntoa((127 << 24 | 1 << 23 | os.getpid()).to_bytes(4, "big"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for program in self.programs:
            program.kill()
            print(f"--- {program.log}\n{program.text()[-4000:]}")
        self.cleanup.close()

    def port(self) -> int:
        """A port that is free for TCP and UDP, and that this lab has not given out."""
        for _ in range(100):
            with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
                tcp.bind((HOST, 0))
                port: int = tcp.getsockname()[1]
                with contextlib.suppress(OSError):
                    udp.bind((HOST, port))
                    if port not in self.ports:
                        self.ports.add(port)
                        return port
        raise AssertionError("no port is free")

    def udp(self) -> socket.socket:
        udp = self.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        udp.bind((HOST, 0))
        udp.settimeout(TIMEOUT)
        return udp

    def path(self, name: str) -> Path:
        """A file name for the program that starts next."""
        return self.folder / f"{len(self.programs)}-{name}"

    def write(self, name: str, text: str) -> Path:
        self.path(name).write_text(text)
        return self.path(name)

    def start(self, name: str, *command: object, keep: Sequence[int] = ()) -> Program:
        self.programs.append(Program(self.path(f"{name}.log"), command, keep))
        return self.programs[-1]


class Exchange:
    """The simulated exchange, as point code 2. It listens on TCP unless its scenario has a link."""

    def __init__(self, lab: Lab, scenario: str, port: int | None = None) -> None:
        self.capture = lab.path("isup.pcap")
        file = lab.write("scenario.toml", scenario)
        link = [] if port is None else ["--listen", f"{HOST}:{port}"]
        command = ["simulate", "exchange", file, "--json", "--pcap", self.capture, *link]
        self.program = lab.start("exchange", tariffgate(), *command)

    def totals(self) -> list[tuple[str, str]]:
        """What its own meter made of each call that has ended."""
        return [(call["total"], call["unit"]) for call in self.program.events("released")]


def circuits(port: int, link: str = 'transport = "tcp"') -> str:
    """The settings for a trunk to point code 2, over a link to this port."""
    return f"""
        [isup]
        point_code = 1
        country_code = 49
        [[isup.trunk]]
        name = "pstn"
        point_code = 2
        circuits = "1-15,17-31"
        [[m3ua.link]]
        connect = "{HOST}:{port}"
        routing_context = 1
        {link}
    """


STATIC_MEDIA = f'address = "{HOST}"\nbase_port = 20000'


class Gateway:
    """The daemon, with one trunk and one SIP peer. Each keyword adds to the table of its name."""

    def __init__(
        self,
        lab: Lab,
        trunk: str,
        peer_port: int,
        *,
        transport: str = "udp",
        peer_host: str = HOST,
        sip: str = "",
        peer: str = "",
        media: str | None = STATIC_MEDIA,
        charging: str = "",
    ) -> None:
        self.port, self.admin_port = lab.port(), lab.port()
        self.directory = lab.path("records")
        settings = f"""
            {trunk}
            [sip]
            listen = ["{transport}:{HOST}:{self.port}"]
            {sip}
            [[sip.peer]]
            name = "ims"
            address = "{transport}:{peer_host}:{peer_port}"
            trusted = true
            {peer}
            {"" if media is None else "[media]"}
            {media or ""}
            [charging]
            network_id = "0.2.262.9.1"
            {charging}
            [records]
            directory = "{self.directory.name}"
            [admin]
            listen = "{HOST}:{self.admin_port}"
        """
        self.settings = lab.write("gateway.toml", settings)
        self.program = lab.start("gateway", tariffgate(), "run", "--config", self.settings)
        self.program.until("/healthz", lambda: self.status("/healthz") == 200)

    def status(self, path: str) -> int | None:
        connection = http.client.HTTPConnection(HOST, self.admin_port, timeout=TIMEOUT)
        with contextlib.closing(connection), contextlib.suppress(ConnectionError):
            connection.request("GET", path)
            return connection.getresponse().status
        return None

    def wait_until_ready(self) -> Self:
        self.program.until("readiness", lambda: self.status("/readyz") == 200)
        return self

    def ctl(self, *words: str) -> str:
        return output(tariffgate(), "ctl", "--config", self.settings, *words)

    def records(self, count: int) -> list[Json]:
        """Waits for this many records, and gives all in the order of their calls."""

        def read() -> list[Json] | None:
            found = [call for file in self.directory.glob("*.jsonl") for call in json_lines(file)]
            return found if len(found) >= count else None

        return sorted(self.program.until(f"{count} records", read), key=lambda call: call["start"])


def pick(values: Json, *keys: str) -> tuple[Any, ...]:
    return tuple(values[key] for key in keys)
