"""Writes the call of faithful.pcap again on every transport that `trace` reads.

Run it in this folder; it needs editcap and mergecap. Wireshark checks the results in
tests/interop/test_trace_captures.py.
"""

import gzip
import platform
import struct
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

TCP, UDP, SCTP = 6, 17, 132
SYN, ACK = 0x02, 0x10
Frames = Iterable[tuple[int, bytes]]


@dataclass(frozen=True)
class Packet:
    """A payload between two hosts, named by the last octet of their addresses."""

    micros: int
    source: int
    target: int
    protocol: int
    data: bytes


def original() -> Iterator[Packet]:
    """Gives the SIP messages as UDP and the M3UA messages as SCTP, without those headers."""
    rest = Path("faithful.pcap").read_bytes()[24:]
    while rest:
        seconds, micros, length, _ = struct.unpack("<4I", rest[:16])
        ip, rest = rest[30 : 16 + length], rest[16 + length :]
        data = ip[28:] if ip[9] == UDP else ip[48:]
        yield Packet(seconds * 10**6 + micros, ip[15], ip[19], ip[9], data)


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def pieces(data: bytes, size: int) -> list[tuple[int, bytes]]:
    return [(at, data[at : at + size]) for at in range(0, len(data), size)]


def udp(packet: Packet) -> Packet:
    header = struct.pack(">4H", 5060, 5060, 8 + len(packet.data), 0)
    return replace(packet, data=header + packet.data)


def chunk(tsn: int, protocol: int, data: bytes, flags: int = 3, ssn: int = 0) -> bytes:
    header = struct.pack(">BBHIHHI", 0, flags, 16 + len(data), tsn % 2**32, 1, ssn, protocol)
    return padded(header + data)


def sctp(packet: Packet, port: int, chunks: bytes) -> Packet:
    header = struct.pack(">HHI", port, port, 0x1000 + packet.source)
    crc = 0xFFFFFFFF
    for octet in header + bytes(4) + chunks:
        crc ^= octet
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return replace(packet, data=header + struct.pack("<I", crc ^ 0xFFFFFFFF) + chunks)


def msu(m3ua: bytes) -> bytes:
    """The MTP3 message in an M3UA DATA whose first parameter is a routing context."""
    length, opc, dpc, service, network, _, sls = struct.unpack(">HII4B", m3ua[18:32])
    label = struct.pack("<BI", network << 6 | service, sls << 28 | opc << 14 | dpc)
    return label + m3ua[32 : 16 + length]


def m2ua(m3ua: bytes) -> bytes:
    data = msu(m3ua)
    body = struct.pack(">HHIHH", 1, 8, 0, 0x300, 4 + len(data)) + padded(data)
    return struct.pack(">4BI", 1, 0, 6, 1, 8 + len(body)) + body


def m2pa(m3ua: bytes) -> bytes:
    body = struct.pack(">IIB", 0, 1, 0) + msu(m3ua)
    return struct.pack(">4BI", 1, 0, 11, 1, 8 + len(body)) + body


def plain(
    port: int = 2905, protocol: int = 3, adapt: Callable[[bytes], bytes] = bytes
) -> Iterator[Packet]:
    for tsn, packet in enumerate(original()):
        data = packet.data
        yield (
            udp(packet)
            if packet.protocol == UDP
            else sctp(packet, port, chunk(tsn, protocol, adapt(data), ssn=tsn))
        )


def sctp_troubled() -> Iterator[Packet]:
    """Each message in fragments, bundled behind a SACK, out of order, and sent again."""
    sack = struct.pack(">BBHIIHH", 3, 0, 16, 0, 65535, 0, 0)
    sent: Counter[int] = Counter()
    for ssn, packet in enumerate(original()):
        if packet.protocol == UDP:
            yield udp(packet)
            continue
        parts = pieces(packet.data, 15)
        chunks = []
        for at, part in parts:
            flags = 2 * (at == 0) + (at == parts[-1][0])
            chunks.append(chunk(sent[packet.source] - 5, 3, part, flags, ssn))
            sent[packet.source] += 1
        yield sctp(packet, 2905, sack + b"".join(chunks[1:]))
        yield sctp(packet, 2905, chunks[0])
        yield sctp(packet, 2905, b"".join(chunks))


def sctp_bundled() -> Iterator[Packet]:
    """The ACM and the tariff in one packet."""
    packets = list(plain())
    both = packets[2].data[12:] + packets[3].data[12:]
    yield from [*packets[:2], sctp(packets[3], 2905, both), *packets[4:]]


def tcp() -> Iterator[Packet]:
    """SIP and M3UA in small segments, some swapped and some repeated, as the numbers wrap."""
    sequence: dict[tuple[int, int], int] = {}

    def segment(packet: Packet, number: int, flags: int, data: bytes) -> Packet:
        port = 5060 if packet.protocol == UDP else 2905
        ports = (40000, port) if packet.source < packet.target else (port, 40000)
        acknowledged = sequence.get((packet.target, packet.source), 0) % 2**32
        fields = (*ports, number % 2**32, acknowledged, 0x50, flags, 65535, 0, 0)
        return replace(packet, protocol=TCP, data=struct.pack(">HHIIBBHHH", *fields) + data)

    for packet in original():
        way, back = (packet.source, packet.target), (packet.target, packet.source)
        if way not in sequence:
            sequence[way] = 2**32 - 100
            yield segment(packet, sequence[way] - 1, SYN, b"")
            sequence[back] = 2**32 - 100
            answer = replace(packet, source=packet.target, target=packet.source)
            yield segment(answer, sequence[back] - 1, SYN | ACK, b"")
        parts = pieces(packet.data, 200 if packet.protocol == UDP else 30)
        if len(parts) > 3:
            parts[1:3] = parts[2], parts[1]
        for at, part in [*parts, parts[0]]:
            yield segment(packet, sequence[way] + at, ACK, part)
        sequence[way] += len(packet.data)


def ipv4(packets: Iterable[Packet], size: int = 65528) -> Frames:
    """Fragments come last first."""
    for number, packet in enumerate(packets):
        for at, part in reversed(pieces(packet.data, size)):
            place = at // 8 | 0x2000 * (at + size < len(packet.data))
            start = struct.pack(
                ">BBHHHBB", 0x45, 0, 20 + len(part), number, place, 64, packet.protocol
            )
            hosts = bytes([192, 0, 2, packet.source, 192, 0, 2, packet.target])
            checksum = struct.pack(">H", -sum(struct.unpack(">9H", start + hosts)) % 0xFFFF)
            yield packet.micros, start + checksum + hosts + part


def ipv6(packets: Iterable[Packet], size: int) -> Frames:
    """Each packet has a hop-by-hop header before its fragment header."""
    prefix = bytes.fromhex("20010db8") + bytes(11)
    for number, packet in enumerate(packets):
        hosts = prefix + bytes([packet.source]) + prefix + bytes([packet.target])
        for at, part in pieces(packet.data, size):
            place = at | (at + size < len(packet.data))
            fragment = struct.pack(">BBHI", packet.protocol, 0, place, number)
            body = bytes([44, 0, 1, 4, 0, 0, 0, 0]) + fragment + part
            yield (
                packet.micros,
                struct.pack(">IHBB", 6 << 28, len(body), 0, 64) + hosts + body,
            )


def linked(header: str, frames: Frames) -> Frames:
    return ((micros, (bytes.fromhex(header) + ip).ljust(60, b"\0")) for micros, ip in frames)


def write(path: Path, link_type: int, frames: Frames, order: str = "<") -> None:
    with path.open("wb") as file:
        file.write(struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type))
        for micros, frame in frames:
            file.write(struct.pack(order + "4I", *divmod(micros, 10**6), len(frame), len(frame)))
            file.write(frame)


def main() -> None:
    macs = "020000000002 020000000001"
    ethernet = macs + "0800"
    for name, link_type, header, frames in [
        ("vlan", 1, macs + "88a8 0064 8100 00c8 0800", ipv4(plain())),
        ("cooked", 113, "0000 0001 0006 0200000000010000 0800", ipv4(plain())),
        (
            "cooked-v2",
            276,
            "0800 0000 00000002 0001 00 06 0200000000010000",
            ipv4(plain()),
        ),
        ("ipv4-fragments", 1, ethernet, ipv4(plain(), 96)),
        ("ipv6-fragments", 1, macs + "86dd", ipv6(plain(), 96)),
        ("sctp-bundled", 1, ethernet, ipv4(sctp_bundled())),
        ("sctp-fragments", 1, ethernet, ipv4(sctp_troubled())),
        ("m2ua", 1, ethernet, ipv4(plain(2904, 2, m2ua))),
        ("m2pa", 1, ethernet, ipv4(plain(3565, 5, m2pa))),
        ("tcp", 1, ethernet, ipv4(tcp())),
    ]:
        write(Path(f"{name}.pcap"), link_type, linked(header, frames))
    write(Path("raw-big-endian.pcap"), 101, ipv4(plain()), ">")

    with tempfile.TemporaryDirectory() as folder:
        sip, mtp3, nano = (Path(folder, name) for name in ["sip", "mtp3", "nano"])
        write(sip, 1, linked(ethernet, ipv4(it for it in plain() if it.protocol == UDP)))
        isup = (it for it in original() if it.protocol == SCTP)
        write(mtp3, 141, ((it.micros, msu(it.data)) for it in isup))
        subprocess.run(["editcap", "-F", "nsecpcap", mtp3, nano], check=True)
        subprocess.run(["mergecap", "-F", "pcapng", "-w", "mtp3.pcapng", sip, nano], check=True)
    subprocess.run(["editcap", "-F", "nsecpcap", "faithful.pcap", "nanoseconds.pcap"], check=True)
    # mergecap names the kernel that it ran on.
    kernel = platform.release().encode()
    merged = Path("mtp3.pcapng").read_bytes().replace(kernel, b" " * len(kernel))
    Path("mtp3.pcapng").write_bytes(merged)
    Path("mtp3.pcapng.gz").write_bytes(gzip.compress(merged, mtime=0))


if __name__ == "__main__":
    main()
