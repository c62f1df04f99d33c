"""Real softphones, each set up to call the gateway without a registrar or sound hardware.

Some bind every address, so a call runs in a network namespace: `python -m support.phones`.
"""

import json
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .lab import HOST, Exchange, Gateway, Lab, Program, circuits
from .shell import ROOT
from .tariffs import PRICED_CALL
from .tools import INTEROP, output

NUMBER = "9001234"


@dataclass
class Phone:
    program: Program
    # What it prints once it has a call, and what is typed to end that.
    connected: str
    hang_up: str

    def type(self, line: str) -> None:
        assert self.program.process.stdin
        self.program.process.stdin.write(f"{line}\n".encode())
        self.program.process.stdin.flush()


def _start(lab: Lab, name: str, *command: object) -> Program:
    return lab.start(name, "env", f"HOME={lab.folder}", "stdbuf", "-oL", *command)


def _write(lab: Lab, name: str, *lines: str) -> Path:
    path = lab.folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def pjsua2(lab: Lab, port: int, called: str) -> Phone:
    script = INTEROP / "support/pjsua_phone.py"
    python = "env", f"PYTHONPATH={ROOT / 'target/interop-python'}", "/usr/bin/python3"
    return Phone(_start(lab, "pjsua2", *python, script, port, called), "with audio", "")


def sofia(lab: Lab, port: int, called: str) -> Phone:
    source, binary = INTEROP / "support/sofia_phone.c", lab.folder / "sofia_phone"
    output("gcc", "-I/usr/include/sofia-sip-1.12", source, "-lsofia-sip-ua", "-o", binary)
    program = _start(lab, "sofia", binary, f"sip:{HOST}:{port}", f"<{called}>")
    return Phone(program, "with audio", "")


def baresip(lab: Lab, port: int, called: str) -> Phone:
    modules = [f"module {name}.so" for name in ("stdio", "g711", "aubridge")]
    _write(
        lab,
        ".baresip/config",
        f"sip_listen {HOST}:{port}",
        f"net_interface {HOST}",
        "audio_source aubridge,loop",
        "audio_player aubridge,loop",
        "module_path /usr/lib/baresip/modules",
        *modules,
        "module_app account.so",
        "module_app menu.so",
    )
    _write(lab, ".baresip/accounts", f"<sip:phone@{HOST}>;regint=0")
    program = _start(lab, "baresip", "baresip", "-f", ".baresip", "-s", "-e", f"/dial {called}")
    return Phone(program, "Call established", "/hangup")


def linphone(lab: Lab, port: int, called: str) -> Phone:
    (lab.folder / ".local/share/linphone").mkdir(parents=True)
    ports = f"sip_port={port}", "sip_tcp_port=0", "sip_tls_port=0"
    settings = _write(lab, "linphonerc", "[sip]", *ports, "use_ipv6=0")
    phone = Phone(_start(lab, "linphone", "linphonec", "-c", settings), " connected.", "terminate")
    phone.type("soundcard use files")
    phone.type(f"call {called}")
    return phone


def twinkle(lab: Lab, port: int, called: str) -> Phone:
    devices = [f"dev_{name}=alsa:null" for name in ("ringtone", "speaker", "mic")]
    _write(lab, ".twinkle/twinkle.sys", f"sip_port={port}", "validate_audio_dev=no", *devices)
    user = "user_name=phone", f"user_domain={HOST}", "register_at_startup=no"
    _write(lab, ".twinkle/twinkle.cfg", *user)
    phone = Phone(_start(lab, "twinkle", "twinkle-console"), "far end answered call", "bye")
    phone.type(f"call {called}")
    return phone


PHONES: dict[str, Callable[[Lab, int, str], Phone]] = {
    start.__name__: start for start in (pjsua2, sofia, baresip, linphone, twinkle)
}


def call(lab: Lab, name: str, peer: str) -> None:
    """The phone hangs up once it has dealt with the tariff and the add-on. Leaves `record.json`."""
    link, port = lab.port(), lab.port()
    exchange = Exchange(lab, f"exit_after = 1\n{PRICED_CALL}", link)
    gateway = Gateway(lab, circuits(link), port, peer=peer).wait_until_ready()
    exchange.program.event("ready")
    phone = PHONES[name](lab, port, f"sip:{NUMBER}@{HOST}:{gateway.port}")
    phone.program.until("its call", lambda: phone.connected in phone.program.text())

    def has_both_outcomes() -> bool:
        journal = "".join(file.read_text() for file in gateway.directory.glob("journal/*.journal"))
        return len(re.findall(r'"(not_)?delivered"', journal)) >= 2

    phone.program.until("both charges", has_both_outcomes)
    time.sleep(0.5)
    assert not exchange.totals(), "the call ended by itself"
    phone.type(phone.hang_up)
    exchange.program.finish()
    [record] = gateway.records(1)
    (lab.folder / "record.json").write_text(json.dumps(record))


if __name__ == "__main__":
    with Lab(Path(sys.argv[1])) as own_lab:
        call(own_lab, sys.argv[2], sys.argv[3])
