"""The gateway or Kamailio with its far end, and the load on it. Everything is on loopback.

The device under test has one core to itself. The load generator and the far end share another.
"""

from __future__ import annotations

import json
import os
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from host import CORES
from report import ROOT, BenchError, cpu_seconds, family

HOST = "127.0.0.1"
LOAD_CORE, DEVICE_CORE = CORES[:1], CORES[-1:]
CIRCUITS = 4096  # of each trunk
SOCKET_BUFFER = 8 << 20  # the gateway's default
TARIFF = "0.15 EUR per minute charged per second"
INFO_AFTER = 0.2  # seconds from the answer to the add-on
HOLD = 1.0  # seconds from the answer to the BYE
TIMEOUT = 60  # seconds, for whatever should be over at once or after SIP's 32 s
# One child for its one core, shared and private memory in MB, and an allocator without the
# default one's debugging.
KAMAILIO_TUNING = ["-n", "1", "-m", "2048", "-M", "32", "-x", "tlsf", "-X", "tlsf"]
# Its defaults, which are eight children and that allocator, with enough memory for the load.
KAMAILIO_DEFAULTS = ["-m", "2048"]


@dataclass(frozen=True)
class Tally:
    """What the generator counted; see generator/caller.rs. Times are in seconds."""

    placed: int
    answered: int
    completed: int
    refused: int
    failed: int
    dropped: int
    repeats: int
    amount: int
    slowest_answer: float
    lag: float
    placing: float
    first_fault: str

    def checked(self) -> Tally:
        if self.completed != self.placed:
            lost = self.placed - self.completed
            raise BenchError(f"{lost} of {self.placed} calls did not complete: {self.first_fault}")
        return self


class Process:
    """A child on given cores, whose standard error goes to a file."""

    def __init__(
        self,
        command: Sequence[str | Path],
        cores: Sequence[int],
        directory: Path,
        stdin: socket.socket | None = None,
    ) -> None:
        self.name = Path(command[0]).name
        handle, log = tempfile.mkstemp(".log", f"{self.name}-", directory)
        self.log = Path(log)
        self.popen = subprocess.Popen(
            ["taskset", "-c", ",".join(map(str, cores)), *command],
            bufsize=0,
            cwd=directory,
            stdin=stdin.fileno() if stdin else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=handle,
        )
        os.close(handle)
        self.pid = self.popen.pid

    def fault(self, what: str) -> BenchError:
        return BenchError(f"{self.name} {what}: {self.log.read_text(errors='replace')[-1500:]}")

    def line(self, timeout: float) -> Any:
        """The next line of its output, as JSON."""
        output = self.popen.stdout
        if output and select.select([output], [], [], timeout)[0] and (line := output.readline()):
            return json.loads(line)
        raise self.fault("gave no result")

    def output(self, timeout: float) -> str:
        """The rest of its output, once it has ended well."""
        try:
            output = self.popen.communicate(timeout=timeout)[0].decode(errors="replace")
        except subprocess.TimeoutExpired:
            raise self.fault("did not end in time") from None
        if self.popen.returncode != 0:
            raise self.fault(f"ended with status {self.popen.returncode} ({output[-1500:]})")
        return output

    def stop(self) -> str:
        self.popen.terminate()
        return self.output(TIMEOUT)

    def kill(self) -> None:
        if self.popen.poll() is None:
            for pid in family(self.pid):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        self.popen.wait()
        if self.popen.stdout:
            self.popen.stdout.close()

    def wait_until(self, is_ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + TIMEOUT
        while self.popen.poll() is None and time.monotonic() < deadline:
            with suppress(OSError):
                if is_ready():
                    return
            time.sleep(0.1)
        raise self.fault("did not become ready")


def bound(kind: socket.SocketKind = socket.SOCK_DGRAM) -> socket.socket:
    result = socket.socket(socket.AF_INET, kind)
    result.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
    result.bind((HOST, 0))
    return result


def port_of(bound_socket: socket.socket) -> int:
    return int(bound_socket.getsockname()[1])


def free_port(kind: socket.SocketKind = socket.SOCK_DGRAM) -> int:
    with bound(kind) as probe:
        return port_of(probe)


@dataclass
class Generator:
    """A running role of generator/main.rs."""

    process: Process
    socket: socket.socket
    seconds: float  # about how long it needs

    def settled(self) -> Tally:
        """Waits until every call has had its final response."""
        return Tally(**self.process.line(self.seconds + TIMEOUT))

    def finish(self) -> None:
        self.socket.sendto(b"FINISH", self.socket.getsockname())

    def result(self) -> Tally:
        output = self.process.output(2 * (self.seconds + TIMEOUT))
        return Tally(**json.loads(output.splitlines()[-1]))


class Rig:
    """A device under test, and the processes around it. All end with the rig."""

    device: Process

    def __init__(self, stack: ExitStack, tools: Tools, pinned: bool = True) -> None:
        self.stack, self.tools = stack, tools
        self.directory = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=tools.work)))
        self.load_cores, self.device_cores = (LOAD_CORE, DEVICE_CORE) if pinned else (CORES, CORES)
        self.port = free_port()
        # The gateway only takes calls from listed ports. Each is used by one generator only.
        self.callers = [stack.enter_context(bound()) for _ in range(4)]

    def start(
        self,
        command: Sequence[str | Path],
        cores: Sequence[int],
        stdin: socket.socket | None = None,
    ) -> Process:
        process = Process(command, cores, self.directory, stdin)
        self.stack.callback(process.kill)
        return process

    def generate(self, role: str, own: socket.socket, to: int, **keys: object) -> Process:
        arguments = [f"{key}={value}" for key, value in keys.items() if value is not None]
        command: list[str | Path] = [self.tools.generator, role, f"to={HOST}:{to}", *arguments]
        return self.start(command, self.load_cores, own)

    def call(self, calls: int, rate: int, hold: float = HOLD, **keys: object) -> Generator:
        own = self.callers.pop()
        process = self.generate("call", own, self.port, calls=calls, rate=rate, hold=hold, **keys)
        return Generator(process, own, calls / rate)

    @cached_property
    def sipp_port(self) -> int:
        with self.callers.pop() as own:
            return port_of(own)

    def sipp(self, calls: int, rate: int) -> None:
        """Places calls with SIPp, whose status is 0 only if all of them succeed."""
        command = ["sipp", f"{HOST}:{self.port}", "-sf", str(ROOT / "bench/caller.xml"), "-nostdin"]
        command += ["-i", HOST, "-p", str(self.sipp_port), "-mi", HOST, "-ci", HOST]
        command += ["-m", str(calls), "-l", str(calls), "-r", str(rate), "-d", f"{HOLD * 1000:.0f}"]
        command += ["-buff_size", str(SOCKET_BUFFER), "-recv_timeout", "32000"]
        self.start(command, self.load_cores).output(calls / rate + TIMEOUT)

    def cpu(self) -> float:
        return cpu_seconds(family(self.device.pid))

    def stamps(self) -> Path:
        """Ends the far end, and gives its file of the times at which it sent each add-on."""
        raise NotImplementedError


class Gateway(Rig):
    """`tariffgate run`, with `tariffgate simulate exchange` behind it."""

    def open(self, tariff: str, add_on: bool, timed: bool, trunks: int, workers: int) -> None:
        link = free_port(socket.SOCK_STREAM)
        scenario = f"""
            point_code = "2..{trunks + 1}"
            circuits = "0-{CIRCUITS - 1}"
            link = {{ transport = "tcp", listen = "{HOST}:{link}" }}
            [incoming]
            ring = 0
            [[incoming.send]]
            tariff = "{tariff}"
        """
        if add_on:
            scenario += f'[[incoming.send]]\nadd_on = "0.07 EUR"\nafter = {INFO_AFTER}\n'
        (self.directory / "exchange.toml").write_text(scenario)
        command = [str(self.tools.binary), "simulate", "exchange", "exchange.toml"]
        self.exchange = self.start([*command, "--quiet", "--json"], self.load_cores)
        self.exchange.wait_until(lambda: f":{link:04X} 00000000:0000 0A" in listeners("tcp"))
        if timed:
            listener = self.stack.enter_context(bound(socket.SOCK_STREAM))
            listener.listen()
            self.relay = self.generate("relay", listener, link, stamps="sent")
            link = port_of(listener)
        admin = free_port(socket.SOCK_STREAM)
        (self.directory / "gateway.toml").write_text(self.settings(link, admin, trunks, workers))
        self.device = self.start([self.tools.binary, "run"], self.device_cores)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self.device.wait_until(lambda: direct.open(f"http://{HOST}:{admin}/readyz", None, 5).read())
        # That says that one trunk is ready. All are once their resets have stopped using the CPU.
        self.device.wait_until(self.is_idle)

    def is_idle(self) -> bool:
        before = self.cpu()
        time.sleep(0.5)
        return self.cpu() - before < 0.05

    def settings(self, link: int, admin: int, trunks: int, workers: int) -> str:
        names = [f"t{number}" for number in range(trunks)]
        text = f"""
            isup.point_code = 1
            m3ua.link = [{{ transport = "tcp", connect = "{HOST}:{link}" }}]
            sip.listen = ["udp:{HOST}:{self.port}"]
            route = [{{ to = {json.dumps(names)}, share = true }}]
            media.address = "{HOST}"
            media.base_port = 20000
            charging.network_id = "0.2.262.9.1"
            admin.listen = "{HOST}:{admin}"
            log.level = "warn"
            daemon.workers = {workers}
            limits = {{ calls = 1000000, calls_per_second = 1000000 }}
        """
        for number, name in enumerate(names):
            text += f'[[isup.trunk]]\nname = "{name}"\npoint_code = {number + 2}\n'
            text += f'circuits = "0-{CIRCUITS - 1}"\n'
            text += f'[media.trunk.{name}]\naddress = "127.0.1.{number + 1}"\n'
        for port in map(port_of, self.callers):
            text += f'[[sip.peer]]\nname = "p{port}"\naddress = "udp:{HOST}:{port}"\n'
        return text

    def stamps(self) -> Path:
        self.device.stop()
        self.relay.output(TIMEOUT)
        return self.directory / "sent"

    def records(self) -> Iterator[Any]:
        """Stops the gateway, and reads what it recorded."""
        self.device.stop()
        for path in (self.directory / "records").glob("*.jsonl"):
            with path.open() as lines:
                yield from map(json.loads, lines)


class Kamailio(Rig):
    """Kamailio, with the generator behind it answering as the gateway would."""

    def open(self, add_on: bool, options: Sequence[str]) -> None:
        own = self.stack.enter_context(bound())
        like, after = self.tools.specimens(), INFO_AFTER if add_on else None
        process = self.generate(
            "answer", own, self.port, like=like, info_after=after, stamps="sent"
        )
        self.answerer = Generator(process, own, 0)
        command = ["kamailio", "-DD", "-E", "-f", str(ROOT / "bench/kamailio.cfg")]
        command += ["-l", f"udp:{HOST}:{self.port}", "-A", f'CALLEE="sip:{HOST}:{port_of(own)}"']
        command += ["-Y", str(self.directory), "-w", str(self.directory), *options]
        self.device = self.start(command, self.device_cores)
        self.device.wait_until(lambda: f":{self.port:04X} " in listeners("udp"))
        time.sleep(1)  # It forks its children after binding.

    def stamps(self) -> Path:
        self.answerer.finish()
        self.answerer.process.output(TIMEOUT)
        return self.directory / "sent"


def listeners(protocol: str) -> str:
    return Path("/proc/net", protocol).read_text()


class Tools:
    """The programs, and the directory that they work in."""

    def __init__(self, binary: Path, work: Path) -> None:
        self.binary, self.work, self.generator = binary, work, work / "generator"
        # Cargo would build the gateway's test dependencies for it, and it needs none.
        source = ROOT / "bench/generator/main.rs"
        subprocess.run(["rustc", "--edition=2024", "-O", "-o", self.generator, source], check=True)
        shutil.rmtree(work / "specimens", ignore_errors=True)

    @contextmanager
    def gateway(
        self,
        add_on: bool = False,
        timed: bool = False,
        tariff: str = TARIFF,
        trunks: int = 8,
        workers: int = 1,
    ) -> Iterator[Gateway]:
        with ExitStack() as stack:
            rig = Gateway(stack, self, pinned=workers == 1)
            rig.open(tariff, add_on, timed, trunks, workers)
            yield rig

    @contextmanager
    def kamailio(self, add_on: bool = False, tuned: bool = True) -> Iterator[Kamailio]:
        with ExitStack() as stack:
            rig = Kamailio(stack, self)
            rig.open(add_on, KAMAILIO_TUNING if tuned else KAMAILIO_DEFAULTS)
            yield rig

    def specimens(self) -> Path:
        """A directory with the gateway's 18x, 200 and INFO, whose bodies Kamailio is to relay."""
        directory = self.work / "specimens"
        if not (directory / "info.sip").exists():
            directory.mkdir(exist_ok=True)
            with self.gateway(add_on=True, trunks=1) as rig:
                rig.call(1, 1, info=1, keep=directory).result().checked()
        return directory
