"""SIPp: scenarios written step by step, and the messages that it logs as received."""

import email
import re
import socket
from dataclasses import dataclass
from email.message import Message
from typing import Self

from .lab import HOST, TIMEOUT, Lab, is_listening
from .tariffs import SCI

CALLED, CALLING = "+499001234567", "+49301234567"


@dataclass
class Part:
    """A body, with the header lines that describe it."""

    headers: str
    text: str


def sdp(port: int = 40000) -> Part:
    lines = ["v=0", f"o=- 1 1 IN IP4 {HOST}", "s=-", f"c=IN IP4 {HOST}", "t=0 0"]
    lines += [f"m=audio {port} RTP/AVP 8", "a=rtpmap:8 PCMA/8000", ""]
    return Part("Content-Type: application/sdp", "\n".join(lines))


def sci(document: str) -> Part:
    return Part(f"Content-Type: {SCI}\nContent-Disposition: render;handling=optional", document)


def isup(octets: str) -> Part:
    """An ISUP message from its type on, in hex. SIPp adds a line end, so it needs a multipart."""
    return Part(
        "Content-Type: application/ISUP;version=itu-t92+\n"
        "Content-Disposition: signal;handling=required",
        "".join(f"\\x{octet:02X}" for octet in bytes.fromhex(octets)),
    )


def _body(parts: tuple[Part, ...]) -> str:
    if not parts:
        return "Content-Length: 0\n"
    whole = parts[0]
    if len(parts) > 1 or "ISUP" in whole.headers:
        text = "".join(f"--next part\n{part.headers}\n\n{part.text}\n" for part in parts)
        whole = Part('Content-Type: multipart/mixed;boundary="next part"', text + "--next part--")
    return f"{whole.headers}\nContent-Length: [len]\n\n{whole.text}"


def _keep(header: str, variable: str, occurrence: int = 1) -> str:
    return (
        f'<ereg regexp="[^ ].*" search_in="hdr" header="{header}:" start_line="true" '
        f'occurrence="{occurrence}" check_it="true" assign_to="{variable}"/>'
    )


CONTACT = "Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>"
VIA = "Via: SIP/2.0/[transport] [local_ip]:[local_port];branch="


class Scenario:
    """The steps that a caller and a callee have in common."""

    # The From and To of the requests that it sends in the dialog.
    parties: str

    def __init__(self) -> None:
        self.steps: list[str] = []
        self.sequence = 1
        self.expected: list[str] = []

    def send(self, lines: list[str], parts: tuple[Part, ...] = (), repeat: bool = False) -> Self:
        text = "\n".join([*filter(None, lines), _body(parts)])
        retransmission = ' retrans="500"' if repeat else ""
        self.steps.append(f"<send{retransmission}><![CDATA[\n{text}\n]]></send>")
        return self

    def receive(self, what: str | int, attributes: str = "", actions: str = "") -> Self:
        kind = "response" if isinstance(what, int) else "request"
        self.expected.append(str(what))
        actions = actions and f"<action>{actions}</action>"
        self.steps.append(f'<recv {kind}="{what}" {attributes}>{actions}</recv>')
        return self

    def in_dialog(self, method: str, sequence: int) -> list[str]:
        start = [f"{method} [next_url] SIP/2.0", f"{VIA}[branch]", "[routes]", self.parties]
        return [*start, "Call-ID: [call_id]", f"CSeq: {sequence} {method}", "Max-Forwards: 70"]

    def request(self, method: str, *parts: Part, header: str = "", status: int = 200) -> Self:
        """Sends a request in the dialog, and waits for its response."""
        self.sequence += 1
        self.send([*self.in_dialog(method, self.sequence), header], parts, repeat=True)
        return self.receive(status)

    def accept(self, method: str, *parts: Part) -> Self:
        """Waits for a request in the dialog, and answers it with 200."""
        copied = [f"[last_{name}:]" for name in ("Via", "From", "To", "Call-ID", "CSeq")]
        return self.receive(method).send(["SIP/2.0 200 OK", *copied], parts)

    def wait_for_cue(self) -> Self:
        """Stands still until the test calls `Sipp.cue`."""
        return self.receive("CUE")

    def pause(self, milliseconds: int) -> Self:
        self.steps.append(f'<pause milliseconds="{milliseconds}"/>')
        return self


class Caller(Scenario):
    """Begins with an INVITE."""

    def __init__(self, *parts: Part, header: str = "") -> None:
        super().__init__()
        self.uri = f"sip:{CALLED}@[remote_ip]:[remote_port];user=phone"
        self.caller = f"From: <sip:{CALLING}@[local_ip];user=phone>;tag=[pid]-[call_number]"
        self.parties = f"{self.caller}\nTo: <{self.uri}>[peer_tag_param]"
        self.via = f"{VIA}z9hG4bK-[pid]-[call_number]-invite"
        lines = [f"INVITE {self.uri} SIP/2.0", self.via, self.caller, f"To: <{self.uri}>"]
        lines += ["Call-ID: [call_id]", "CSeq: 1 INVITE", "Max-Forwards: 70", CONTACT]
        lines += [f"P-Asserted-Identity: <tel:{CALLING}>", header]
        self.send(lines, parts or (sdp(),), repeat=True).receive(100, 'optional="true"')

    def prack(self, status: int) -> Self:
        """Waits for a provisional response, which must be reliable, and acknowledges it."""
        self.receive(status, 'rrs="true"', _keep("RSeq", "rseq"))
        return self.request("PRACK", header="RAck: [$rseq] 1 INVITE")

    def answered(self) -> Self:
        self.receive(183, 'optional="true"').receive(180, 'optional="true"')
        return self.receive(200, 'rrs="true"').send(self.in_dialog("ACK", 1))

    def refused(self, status: int) -> Self:
        lines = [f"ACK {self.uri} SIP/2.0", self.via, self.parties, "Call-ID: [call_id]"]
        return self.receive(status).send([*lines, "CSeq: 1 ACK", "Max-Forwards: 70"])


class Callee(Scenario):
    """Begins by waiting for an INVITE. Behind a proxy, it has `routes` Record-Route headers."""

    def __init__(self, routes: int = 0) -> None:
        super().__init__()
        self.parties = "From: [$To1];tag=[pid]-[call_number]\nTo: [$From1]"
        counts = {"Via": 2 if routes else 1, "Record-Route": routes, "From": 1, "To": 1, "CSeq": 1}
        actions, self.copied = "", ["Call-ID: [call_id]", CONTACT]
        for name, count in counts.items():
            for number in range(1, count + 1):
                variable = f"{name.replace('-', '')}{number}"
                actions += _keep(name, variable, number)
                tag = ";tag=[pid]-[call_number]" if name == "To" else ""
                self.copied.append(f"{name}: [${variable}]{tag}")
        self.receive("INVITE", 'rrs="true"', actions)
        self.rseq = 0

    def progress(self, status: int, *parts: Part) -> Self:
        """Sends a reliable provisional response, and takes its PRACK."""
        self.rseq += 1
        lines = [f"SIP/2.0 {status} Progress", *self.copied, "Require: 100rel"]
        return self.send([*lines, f"RSeq: {self.rseq}"], parts, repeat=True).accept("PRACK")

    def answer(self, *parts: Part, status: int = 200) -> Self:
        lines = [f"SIP/2.0 {status} Final", *self.copied]
        return self.send(lines, parts, repeat=True).receive("ACK")


@dataclass
class Received:
    """A message that SIPp received, read by Python's own MIME parser."""

    # Such as "INFO", or "200 INVITE".
    name: str
    start_line: str
    mime: Message

    def bodies(self, media_type: str) -> list[str]:
        parts = self.mime.walk()
        return [str(part.get_payload()) for part in parts if part.get_content_type() == media_type]


class Sipp:
    """SIPp at `port`, playing a scenario. A caller sends to the port `to`."""

    def __init__(
        self,
        lab: Lab,
        scenario: Scenario,
        port: int,
        to: int | None = None,
        *,
        transport: str = "udp",
        calls: int = 1,
        takes_any_info: bool = False,
    ) -> None:
        self.lab, self.port, self.transport = lab, port, transport
        self.expected, self.cued = scenario.expected, 0
        self.messages = lab.path("messages.log")
        steps = "\n".join(scenario.steps)
        text = f'<?xml version="1.0"?>\n<scenario name="interop">\n{steps}\n</scenario>\n'
        command: list[object] = ["sipp", "-sf", lab.write("sipp.xml", text), "-m", calls]
        command += ["-t", f"{transport[0]}1", "-i", HOST, "-p", port, "-bind_local", "-nostdin"]
        # It opens a control port and two pairs of media ports, none of which is used.
        spare = 6000 + 8 * len(lab.programs)
        command += ["-mi", lab.own_host, "-mp", spare, "-ci", lab.own_host, "-cp", spare + 4]
        command += ["-trace_msg", "-message_file", self.messages]
        command += ["-timeout", f"{int(4 * TIMEOUT)}s", "-timeout_error"]
        command += ["-aa"] if takes_any_info else []
        command += [] if to is None else [f"{HOST}:{to}"]
        self.program = lab.start("sipp", *command)
        if to is None:
            self.program.until("its port", lambda: is_listening(port, transport))

    def received(self, name: str | None = None) -> list[Received]:
        """The messages so far, without retransmissions."""
        log = self.messages.read_bytes() if self.messages.exists() else b""
        found: dict[bytes, Received] = {}
        for entry in re.finditer(rb"message received \[(\d+)\] bytes :\n\n", log):
            octets = log[entry.end() :][: int(entry[1])]
            start_line, _, rest = octets.decode(errors="replace").partition("\r\n")
            mime = email.message_from_string(rest)
            if mime["CSeq"]:
                status = re.findall(r"^SIP/2.0 (\d+)", start_line)
                kind = " ".join([*status, mime["CSeq"].split()[-1]])
                found.setdefault(octets, Received(kind, start_line, mime))
        return [message for message in found.values() if name in (None, message.name)]

    def first(self, name: str) -> Received:
        return self.program.until(name, lambda: self.received(name))[0]

    def bodies(self, media_type: str) -> list[tuple[str, str]]:
        """Each body of this type, after the name of the message that brought it."""
        return [(it.name, body) for it in self.received() for body in it.bodies(media_type)]

    def cue(self) -> None:
        """Once the scenario is at its next `wait_for_cue`, sends a request that only SIPp sees."""
        self.cued = self.expected.index("CUE", self.cued + 1)
        before = self.expected[: self.cued]

        def arrived() -> bool:
            names = [message.name.split()[0] for message in self.received()]
            return names.count(before[-1]) >= before.count(before[-1])

        self.program.until("the step before the cue", arrived)
        last = self.received()[-1].mime
        lines = [f"CUE sip:{HOST} SIP/2.0", f"Via: SIP/2.0/UDP {HOST};branch=z9hG4bK{self.cued}"]
        lines += [f"{name}: {last[name]}" for name in ("From", "To", "Call-ID")]
        lines += [f"CSeq: {self.cued} CUE", "Content-Length: 0", "", ""]
        kind = socket.SOCK_DGRAM if self.transport == "udp" else socket.SOCK_STREAM
        sender = self.lab.cleanup.enter_context(socket.socket(type=kind))
        sender.connect((HOST, self.port))
        sender.sendall("\r\n".join(lines).encode())

    def finish(self) -> Self:
        """Waits for the end of the scenario, which every call must have followed."""
        self.program.finish()
        return self
