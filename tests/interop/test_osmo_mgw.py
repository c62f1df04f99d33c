"""RTP passes through osmo-mgw on a call that the daemon set up, and no connection is left."""

import re
import socket
import struct

import pytest
from support.lab import HOST, TIMEOUT, Exchange, Gateway, circuits, is_listening, wait_for
from support.sipp import Callee, Caller, Part, Sipp, sdp

CONSOLE_PORT = 4243


class MediaGateway:
    def __init__(self, lab, port=None):
        self.lab, self.port, self.transaction = lab, port or lab.port(), 0
        settings = f"""\
log stderr
 logging filter all 1
 logging color 0
 logging level set-all notice
line vty
 no login
 bind {lab.own_host}
ctrl
 bind {lab.own_host}
mgcp
 bind ip {HOST}
 bind port {self.port}
 rtp bind-ip {HOST}
 no rtp ip-probing
 rtp port-range 4002 16001
 number endpoints 32
"""
        self.program = lab.start("osmo-mgw", "osmo-mgw", "-c", lab.write("mgw.cfg", settings))
        self.program.until("its port", lambda: is_listening(self.port, "udp"))

    def connections(self):
        """The endpoint and call identifier of each connection, as its console lists them."""
        address = (self.lab.own_host, CONSOLE_PORT)
        with socket.create_connection(address, TIMEOUT) as console:
            console.sendall(b"show mgcp stats\r\n")
            text = ""
            while text.count("OsmoMGW> ") < 2:
                more = console.recv(65536)
                assert more, text
                text += more.decode(errors="replace")
        assert "endpoints" in text, text
        endpoints = re.split(r"endpoint (rtpbridge/\w+@mgw)", text)
        return [
            (name, call)
            for name, rest in zip(endpoints[1::2], endpoints[2::2], strict=True)
            for call in re.findall(r"CONN: \((\w+)/rtp", rest)
        ]

    def command(self, verb, endpoint, *lines):
        self.transaction += 1
        udp = self.lab.udp()
        text = "\n".join([f"{verb} {self.transaction} {endpoint} MGCP 1.0", *lines, ""])
        udp.sendto(text.replace("\n", "\r\n").encode(), (HOST, self.port))
        response = udp.recv(4096).decode()
        assert response.startswith("2"), response
        return response

    def settings(self):
        return f"""
            mode = "mgcp"
            gateway = "{HOST}:{self.port}"
            listen = "{HOST}:{self.lab.port()}"
            endpoint = "rtpbridge/{{circuit_hex}}@mgw"
        """


def rtp_address(description):
    return re.search(r"c=IN IP4 (\S+)", description)[1], int(
        re.search(r"m=audio (\d+)", description)[1]
    )


def speak(sender, address, hearer, sample):
    """Sends ten packets of A-law, which must all arrive as they were."""
    payloads = [bytes([sample + number]) * 160 for number in range(10)]
    for number, payload in enumerate(payloads):
        sender.sendto(
            struct.pack(">BBHII", 0x80, 8, number, 160 * number, sample) + payload, address
        )
    heard = [hearer.recv(2048) for _ in payloads]
    assert [(packet[1] & 127, packet[12:]) for packet in heard] == [(8, it) for it in payloads]


def drain(udp):
    """Drops the one-octet packets with which osmo-mgw opens a path."""
    udp.settimeout(0.2)
    with pytest.raises(TimeoutError):
        while True:
            assert len(udp.recv(2048)) < 12
    udp.settimeout(TIMEOUT)


@pytest.mark.parametrize("direction", ["sip_to_isup", "isup_to_sip"])
def test_speech_passes_both_ways(lab, direction):
    mgw, phone, circuit = MediaGateway(lab), lab.udp(), lab.udp()
    link, port = lab.port(), lab.port()
    gateway = Gateway(lab, circuits(link), port, media=mgw.settings())
    description = sdp(phone.getsockname()[1])
    if direction == "sip_to_isup":
        exchange = Exchange(lab, "[incoming]\nring = 0.2", link)
        exchange.program.event("ready")
        caller = Caller(description).answered().wait_for_cue().request("BYE")
        sipp = Sipp(lab, caller, port, gateway.wait_until_ready().port)
        sipp.first("200 INVITE")
    else:
        sipp = Sipp(lab, Callee().answer(description).wait_for_cue().request("BYE"), port)
        exchange = Exchange(lab, "[outgoing]\ncalls = 1\nhold = 600", link)
        sipp.first("ACK")
    cic = exchange.program.event("answered")["cic"]
    [(endpoint, call)] = mgw.connections()
    assert endpoint == f"rtpbridge/{cic:x}@mgw"

    # A second connection on the endpoint stands in for the circuit's timeslot.
    far_end = sdp(circuit.getsockname()[1]).text
    created = mgw.command("CRCX", endpoint, f"C: {call}", "M: sendrecv", "", far_end.strip())
    drain(phone)
    drain(circuit)
    speak(phone, rtp_address(sipp.bodies("application/sdp")[-1][1]), circuit, 0x10)
    speak(circuit, rtp_address(created), phone, 0x50)
    mgw.command("DLCX", endpoint, f"C: {call}", re.search(r"I: \w+", created)[0])
    assert mgw.connections() == [(endpoint, call)]

    sipp.cue()
    sipp.finish()
    wait_for("the connection to go", lambda: not mgw.connections())
    assert gateway.records(1)[0]["direction"] == direction


def test_a_refused_call_leaves_no_connection(lab):
    mgw, link, port = MediaGateway(lab), lab.port(), lab.port()
    sipp = Sipp(lab, Callee().progress(180).wait_for_cue().answer(status=486), port)
    gateway = Gateway(lab, circuits(link), port, media=mgw.settings())
    Exchange(lab, "[outgoing]\ncalls = 1", link)
    sipp.first("PRACK")
    assert len(mgw.connections()) == 1
    sipp.cue()
    sipp.finish()
    wait_for("the connection to go", lambda: not mgw.connections())
    assert gateway.records(1)[0]["cause"] == 17


def test_a_call_is_refused_while_the_media_gateway_is_down(lab):
    mgw, link, port = MediaGateway(lab), lab.port(), lab.port()
    exchange = Exchange(lab, "", link)
    gateway = Gateway(lab, circuits(link), port, media=mgw.settings()).wait_until_ready()
    mgw.program.kill()
    sipp = Sipp(lab, Caller().refused(503), port, gateway.port).finish()
    assert sipp.first("503 INVITE").mime["Reason"].startswith("Q.850;cause=47")
    assert exchange.program.events("answered") == []


def test_readiness_follows_the_media_gateway(lab):
    mgw, link = MediaGateway(lab), lab.port()
    Exchange(lab, "", link)
    gateway = Gateway(lab, circuits(link), lab.port(), media=mgw.settings()).wait_until_ready()
    mgw.program.kill()
    wait_for("503 from /readyz", lambda: gateway.status("/readyz") == 503)
    MediaGateway(lab, mgw.port)
    gateway.wait_until_ready()


def test_an_inactive_offer_is_connected_although_that_mode_is_refused(lab):
    mgw, link, port = MediaGateway(lab), lab.port(), lab.port()
    exchange = Exchange(lab, "[incoming]\nring = 0.2", link)
    gateway = Gateway(lab, circuits(link), port, media=mgw.settings()).wait_until_ready()
    offer = Part("Content-Type: application/sdp", sdp().text + "a=inactive\n")
    Sipp(lab, Caller(offer).answered().request("BYE"), port, gateway.port).finish()
    exchange.program.event("answered")
    assert gateway.records(1)[0]["cause"] == 16
