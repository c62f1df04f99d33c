"""A pcap file of SIP on UDP and ISUP on M3UA and SCTP, made without the product's own writer."""

from __future__ import annotations

import struct
from collections import Counter
from typing import BinaryIO, NamedTuple

UDP, SCTP = 17, 132
SIP_PORT, M3UA_PORT = 5060, 2905
# Destination, source and type; the addresses are from the range for documentation.
ETHERNET = bytes.fromhex("00005e005301 00005e005302 0800")


class Host(NamedTuple):
    """A node in 192.0.2.0/24, whose last octet is also its point code."""

    number: int

    def __str__(self) -> str:
        return f"192.0.2.{self.number}"


class Packet(NamedTuple):
    """A SIP message, or an ISUP message from its CIC on."""

    source: Host
    destination: Host
    is_sip: bool
    message: bytes


class Pcap:
    """Writes packets in order of time. Transport checksums are zero, as offloading leaves them."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._sent: Counter[tuple[Host, Host]] = Counter()
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))

    def write(self, microseconds: int, packet: Packet) -> None:
        source, destination, is_sip, message = packet
        if is_sip:
            header = struct.pack("!HHHH", SIP_PORT, SIP_PORT, 8 + len(message), 0)
            self._frame(microseconds, source, destination, UDP, header + message)
            return
        self._sent[source, destination] += 1
        tsn = self._sent[source, destination]
        m3ua = _m3ua(source, destination, message)
        data = struct.pack("!BBHIHHI", 0, 3, 16 + len(m3ua), tsn, 1, (tsn - 1) & 0xFFFF, 3) + m3ua
        self._frame(microseconds, source, destination, SCTP, _sctp(source, destination, data))
        # RFC 9260 clause 6.2: every second packet is acknowledged.
        if tsn % 2 == 0:
            sack = struct.pack("!BBHIIHH", 3, 0, 16, tsn, 106496, 0, 0)
            self._frame(microseconds, destination, source, SCTP, _sctp(destination, source, sack))

    def _frame(self, at: int, source: Host, destination: Host, protocol: int, data: bytes) -> None:
        addresses = bytes([192, 0, 2, source.number, 192, 0, 2, destination.number])
        start = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(data), 0, 0x4000, 64, protocol)
        checksum = -int.from_bytes(start + addresses, "big") % 0xFFFF
        frame = ETHERNET + start + checksum.to_bytes(2, "big") + addresses + data
        self._file.write(struct.pack("<IIII", *divmod(at, 10**6), len(frame), len(frame)) + frame)


def _sctp(source: Host, destination: Host, chunk: bytes) -> bytes:
    tag = source.number << 8 | destination.number
    return struct.pack("!HHII", M3UA_PORT, M3UA_PORT, tag, 0) + chunk


def _m3ua(source: Host, destination: Host, isup: bytes) -> bytes:
    label = struct.pack("!IIBBBB", source.number, destination.number, 5, 2, 0, isup[0] & 0xF)
    data = struct.pack("!HH", 0x210, 16 + len(isup)) + label + isup + bytes(-len(isup) % 4)
    return struct.pack("!BBBBI", 1, 0, 1, 1, 8 + len(data)) + data
