"""A signalling gateway in miniature: MTP2 towards libss7 (point code 2), M3UA on TCP towards ours.

It passes ISUP through unread. Both of its links are lossless, so it never retransmits.
"""

import contextlib
import select
import socket
import struct
import threading

from .lab import HOST

# Q.703 and Q.704.
EMERGENCY, OUT_OF_SERVICE = 2, 3
MANAGEMENT, TEST, ISUP = 0, 1, 5
SLTM, SLTA, TRA = b"\x11", b"\x21", b"\x17"
NATIONAL = 2

# RFC 4666: message classes and types.
DATA, DAUD, DAVA = (1, 1), (2, 3), (2, 2)
REPLIES = {
    DAUD: DAVA,
    (3, 1): (3, 4),  # ASPUP
    (3, 2): (3, 5),  # ASPDN
    (3, 3): (3, 6),  # BEAT
    (4, 1): (4, 3),  # ASPAC
    (4, 2): (4, 4),  # ASPIA
}
PROTOCOL_DATA, ROUTING_CONTEXT = 0x0210, 0x0006


def parameter(tag: int, value: bytes) -> bytes:
    return struct.pack(">HH", tag, 4 + len(value)) + value + bytes(-len(value) % 4)


class Bridge(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.link, self.far_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self.listener = socket.create_server((HOST, 0))
        self.port: int = self.listener.getsockname()[1]
        self.association: socket.socket | None = None
        self.forward = self.backward = 127
        self.in_service = False

    def run(self) -> None:
        """Runs until libss7 has gone."""
        with self.link, self.listener, contextlib.ExitStack() as accepted:
            while True:
                sockets = [self.link, self.association or self.listener]
                ready, *_ = select.select(sockets, [], [])[0]
                try:
                    if ready is self.listener:
                        self.association = accepted.enter_context(ready.accept()[0])
                    elif ready is not self.link:
                        self.take_m3ua(ready)
                    elif unit := ready.recv(512):
                        self.take_signal_unit(unit)
                    else:
                        return
                except ConnectionError:
                    return

    def send_signal_unit(self, content: bytes = b"") -> None:
        header = [0x80 | self.backward, 0x80 | self.forward, min(len(content), 63)]
        # The hardware that libss7 expects would fill in the check octets.
        self.link.send(bytes(header) + content + bytes(2))

    def send_mtp3(
        self, user: int, data: bytes, opc: int = 1, dpc: int = 2, sls: int = 0, ni: int = NATIONAL
    ) -> None:
        self.forward = (self.forward + 1) % 128
        label = struct.pack("<BI", ni << 6 | user, dpc | opc << 14 | sls % 16 << 28)
        self.send_signal_unit(label + data)

    def take_signal_unit(self, unit: bytes) -> None:
        length, content = unit[2] & 63, unit[3:-2]
        if length > 2:
            self.backward = unit[1] & 127
            self.send_signal_unit()
            self.take_mtp3(content)
        elif length and content[0] != OUT_OF_SERVICE:
            self.send_signal_unit(bytes([EMERGENCY]))
        elif not length and not self.in_service:
            self.in_service = True
            self.send_signal_unit()

    def take_mtp3(self, message: bytes) -> None:
        service, label = struct.unpack_from("<BI", message)
        user, data = service & 15, message[5:]
        if user == TEST and data.startswith(SLTM):
            self.send_mtp3(TEST, SLTA + data[1:])
            self.send_mtp3(TEST, SLTM + b"\x40test")
        elif user == MANAGEMENT and data.startswith(TRA):
            self.send_mtp3(MANAGEMENT, TRA)
        elif user == ISUP:
            opc, dpc, sls = label >> 14 & 0x3FFF, label & 0x3FFF, label >> 28
            data = struct.pack(">IIBBBB", opc, dpc, user, service >> 6, 0, sls) + data
            context = parameter(ROUTING_CONTEXT, struct.pack(">I", 1))
            self.send_m3ua(DATA, context + parameter(PROTOCOL_DATA, data))

    def send_m3ua(self, kind: tuple[int, int], parameters: bytes) -> None:
        assert self.association, "libss7 sent ISUP before the gateway had connected"
        self.association.sendall(struct.pack(">BxBBI", 1, *kind, 8 + len(parameters)) + parameters)

    def take_m3ua(self, association: socket.socket) -> None:
        if not (header := association.recv(8, socket.MSG_WAITALL)):
            self.association = None
            return
        kind, length = (header[2], header[3]), int.from_bytes(header[4:], "big") - 8
        parameters = association.recv(length, socket.MSG_WAITALL) if length else b""
        if kind != DATA:
            self.send_m3ua(REPLIES[kind], parameters)
            return
        while parameters:
            tag, length = struct.unpack_from(">HH", parameters)
            if tag == PROTOCOL_DATA:
                opc, dpc, user, ni, _, sls = struct.unpack_from(">IIBBBB", parameters, 4)
                self.send_mtp3(user, parameters[16:length], opc, dpc, sls, ni)
            parameters = parameters[length + -length % 4 :]
