"""A busy hour at a gateway, as a capture of both its sides and a list of what each call cost."""

from __future__ import annotations

import heapq
from collections import deque
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import count
from pathlib import Path
from random import Random

import tariffs
from packets import Host, Packet, Pcap

GATEWAY, PEER = Host(1), Host(2)
EXCHANGES = [Host(number) for number in range(11, 19)]
CALLS_A_SECOND = 100
MEAN_SECONDS = 120
# 2026-03-02 10:00 GMT, in microseconds like all times here.
START = 1_772_445_600 * 10**6
SECOND, HOP = 10**6, 2000

ACM, ANM, RLC = bytes.fromhex("06161400"), bytes.fromhex("0900"), bytes.fromhex("1000")
NORMAL_CLEARING, NO_ANSWER = 16, 19
INVITE_HEADERS = (
    "Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS\r\n"
    "Supported: 100rel, timer\r\nSession-Expires: 1800\r\n"
    "Accept: application/sdp, application/vnd.etsi.sci+xml\r\n"
)


@dataclass
class Call:
    """What a reader of the capture should find."""

    call_id: str
    #: The cost on ISUP, in EUR.
    total: Decimal = Decimal(0)
    #: The gateway has spoiled its tariff.
    is_faulty: bool = False
    #: The currencyFactors, which both sides carry, in order.
    factors: list[int] = field(default_factory=list)


def write_capture(path: Path, size: int, seed: int) -> list[Call]:
    """Starts calls until the file will have `size` bytes, and lets them all end."""
    random, calls, order = Random(seed), list[Call](), count()
    idle = deque((exchange, cic) for cic in range(1, 4096) for exchange in EXCHANGES)
    agenda: list[tuple[int, int, Packet, tuple[Host, int] | None]] = []
    now, waiting = START, 0
    with path.open("wb") as file:
        pcap = Pcap(file)
        while (is_short := file.tell() + waiting < size) or agenda:
            now += round(random.expovariate(CALLS_A_SECOND) * SECOND)
            if is_short:
                circuit = idle.popleft()
                flow = _Flow(random, now, *circuit)
                calls.append(flow.play())
                for at, packet in flow.packets:
                    freed = circuit if packet.message[2:] == RLC else None
                    heapq.heappush(agenda, (at, next(order), packet, freed))
                    waiting += len(packet.message)
            while agenda and agenda[0][0] <= now:
                at, _, packet, freed = heapq.heappop(agenda)
                pcap.write(at, packet)
                waiting -= len(packet.message)
                if freed:
                    idle.append(freed)
    return calls


class _Flow:
    """One call, from SIP to ISUP or the other way. Forward is away from the caller."""

    def __init__(self, random: Random, now: int, exchange: Host, cic: int) -> None:
        self.random, self.now, self.cic = random, now, cic
        self.from_sip = random.random() < 0.5
        self.sip_ends = (PEER, GATEWAY) if self.from_sip else (GATEWAY, PEER)
        self.isup_ends = (GATEWAY, exchange) if self.from_sip else (exchange, GATEWAY)
        self.calling = f"4930{random.randrange(10**7):07}"
        # Many callers ring few services.
        self.called = f"49900555{int(random.paretovariate(0.5)) % 10**4:04}"
        self.tags = [f"{random.getrandbits(48):012x}" for _ in range(2)]
        self.reference = random.getrandbits(31)
        self.call = Call(f"{random.getrandbits(96):024x}@{self.sip_ends[0]}")
        self.packets: list[tuple[int, Packet]] = []

    def play(self) -> Call:
        random = self.random
        identity = f"P-Asserted-Identity: <tel:+{self.calling}>\r\n"
        sip, isup = self.pass_on(forward=True)
        self.sip(sip, True, "1 INVITE", headers=INVITE_HEADERS + identity, body=self.sdp(0))
        self.sip(sip + HOP // 2, True, "1 INVITE", "100 Trying")
        self.isup(isup, True, _iam(self.called, self.calling))

        self.now += random.randint(100_000, 900_000)
        sip, isup = self.pass_on(forward=False)
        self.isup(isup, False, ACM)
        self.sip(sip, True, "1 INVITE", "180 Ringing")
        rate, setup = self.tariff()

        self.now += random.randint(SECOND, 15 * SECOND)
        if random.random() < 0.2:
            sip, isup = self.pass_on(forward=False)
            self.sip(sip, True, "1 INVITE", "480 Temporarily Unavailable")
            self.sip(sip + HOP, True, "1 ACK")
            self.release(isup, False, NO_ANSWER)
            return self.call
        sip, isup = self.pass_on(forward=False)
        self.isup(isup, False, ANM)
        self.sip(sip, True, "1 INVITE", "200 OK", body=self.sdp(1))
        self.sip(sip + HOP, True, "1 ACK")

        # The last second is begun on both sides, and is charged in advance.
        seconds = 2 + int(random.expovariate(1 / MEAN_SECONDS))
        end = self.now + seconds * SECOND - random.randint(100_000, 900_000)
        self.call.total += setup + rate * seconds
        if random.random() < 0.2:
            self.now = (self.now + end) // 2
            self.add_on()
        self.now, by_caller = end, random.random() < 0.7
        sip, isup = self.pass_on(by_caller)
        self.sip(sip, by_caller, "3 BYE", headers="Reason: Q.850;cause=16\r\n")
        self.sip(sip + HOP, by_caller, "3 BYE", "200 OK")
        self.release(isup, by_caller, NORMAL_CLEARING)
        return self.call

    def pass_on(self, forward: bool) -> tuple[int, int]:
        """When a message that passes the gateway now is seen on SIP, and when on ISUP."""
        first, second = self.now, self.now + self.random.randint(HOP // 2, 2 * HOP)
        return (first, second) if forward == self.from_sip else (second, first)

    def tariff(self) -> tuple[Decimal, Decimal]:
        """Sends a price a second and a set-up charge. One in 500 is ten times as dear on SIP."""
        rate, setup = self.random.randint(1, 500), self.random.randint(1, 99)
        self.call.is_faulty = self.random.random() < 0.002

        def message(scale: int) -> tariffs.Value:
            current = tariffs.group(
                0,
                "currentTariffCurrency",
                tariffs.group(0, "", tariffs.money_subtariff(rate, scale, 0)),
                tariffs.bit(1, "tariffControlIndicators", True),
                tariffs.amount(3, "callSetupChargeCurrency", setup, -2),
            )
            charge = tariffs.group(1, "chargingTariff", tariffs.group(0, "tariffCurrency", current))
            return self.information(0, "crgt", charge)

        self.now += self.random.randint(20_000, 200_000)
        sip, isup = self.pass_on(forward=False)
        self.charge(isup, message(-4))
        body = _tariff_body(message(-3 if self.call.is_faulty else -4))
        self.sip(sip, True, "1 INVITE", "183 Progress", "Require: 100rel\r\nRSeq: 1\r\n", body)
        self.sip(sip + HOP, True, "2 PRACK", headers="RAck: 1 1 INVITE\r\n")
        self.sip(sip + 2 * HOP, True, "2 PRACK", "200 OK")
        self.call.factors += [rate, setup]
        return Decimal(rate).scaleb(-4), Decimal(setup).scaleb(-2)

    def add_on(self) -> None:
        cents = self.random.randint(1, 999)
        charge = tariffs.amount(0, "addOnChargeCurrency", cents, -2)
        message = self.information(1, "aocrg", tariffs.group(1, "addOnCharge", charge))
        sip, isup = self.pass_on(forward=False)
        self.charge(isup, message)
        self.sip(sip, False, "1 INFO", body=_tariff_body(message))
        self.sip(sip + HOP, False, "1 INFO", "200 OK")
        self.call.total += Decimal(cents).scaleb(-2)
        self.call.factors.append(cents)

    def identification(self, number: int, network: int) -> tariffs.Value:
        name = "originationIdentification"
        return tariffs.reference(number, name, tariffs.NETWORKS[network], self.reference)

    def information(self, number: int, name: str, charge: tariffs.Value) -> tariffs.Value:
        sender, euro = self.identification(3, 0), tariffs.currency("EUR")
        return tariffs.group(number, name, tariffs.control(), charge, sender, euro)

    def charge(self, at: int, message: tariffs.Value) -> None:
        ends = self.identification(2, 1), self.identification(3, 0)
        self.isup(at, False, _apm(message))
        self.isup(at + HOP, True, _apm(tariffs.group(2, "", tariffs.bit(0, "", True), *ends)))

    def release(self, at: int, forward: bool, cause: int) -> None:
        self.isup(at, forward, bytes([0x0C, 2, 0, 2, 0x80, 0x80 | cause]))
        self.isup(at + HOP, not forward, RLC)

    def isup(self, at: int, forward: bool, message: bytes) -> None:
        source, destination = self.isup_ends[:: 1 if forward else -1]
        octets = self.cic.to_bytes(2, "little") + message
        self.packets.append((at, Packet(source, destination, False, octets)))

    def sdp(self, end: int) -> tuple[str, str]:
        host, port = self.sip_ends[end], self.random.randrange(10_000, 60_000, 2)
        return "application/sdp", (
            f"v=0\r\no=- {self.reference} 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n"
            f"m=audio {port} RTP/AVP 8 101\r\na=rtpmap:8 PCMA/8000\r\n"
            "a=rtpmap:101 telephone-event/8000\r\na=ptime:20\r\na=sendrecv\r\n"
        )

    def sip(
        self,
        at: int,
        callers: bool,
        cseq: str,
        status: str = "",
        headers: str = "",
        body: tuple[str, str] | None = None,
    ) -> None:
        """A request, or with a status its response. `callers` says whose transaction it is."""
        step, (number, method) = 1 if callers else -1, cseq.split()
        client, server = self.sip_ends[::step]
        users, tags = (self.calling, self.called)[::step], self.tags[::step]
        uris = [f"sip:+{user}@ims.example;user=phone" for user in users]
        has_tag = method != "INVITE" or status not in ("", "100 Trying")
        source, destination = (server, client) if status else (client, server)
        if body:
            headers += f"Content-Type: {body[0]}\r\n"
        content = body[1] if body else ""
        text = (
            (f"SIP/2.0 {status}" if status else f"{method} {uris[1]} SIP/2.0")
            + f"\r\nVia: SIP/2.0/UDP {client}:5060;branch=z9hG4bK{tags[0]}.{number}\r\n"
            + ("" if status else "Max-Forwards: 70\r\n")
            + f"From: <{uris[0]}>;tag={tags[0]}\r\nTo: <{uris[1]}>"
            + (f";tag={tags[1]}" if has_tag else "")
            + f"\r\nCall-ID: {self.call.call_id}\r\nCSeq: {cseq}\r\n"
            + f"Contact: <sip:{source}:5060>\r\n{headers}"
            + f"Content-Length: {len(content)}\r\n\r\n{content}"
        )
        self.packets.append((at, Packet(source, destination, True, text.encode())))


def _tariff_body(message: tariffs.Value) -> tuple[str, str]:
    return "application/vnd.etsi.sci+xml", tariffs.document(message)


def _apm(message: tariffs.Value) -> bytes:
    return bytes([0x41, 1, 0x78, 3 + len(message.der), 0x83, 0x80, 0xC0]) + message.der + b"\0"


def _iam(called: str, calling: str) -> bytes:
    def number(digits: str, plan: int) -> bytes:
        odd = len(digits) % 2
        packed = bytes.fromhex((digits + "0" * odd)[::-1])[::-1]
        return bytes([2 + len(packed), odd << 7 | 4, plan]) + packed

    party = number(called, 0x10)
    fixed = bytes([0x01, 0x00, 0x20, 0x01, 0x0A, 0x03, 2, 1 + len(party)])
    return fixed + party + b"\x0a" + number(calling, 0x13) + b"\0"
