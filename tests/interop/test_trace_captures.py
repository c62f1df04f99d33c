"""Wireshark and `trace` find the same messages in the same frames."""

import json

import pytest
from support import tools
from support.tools import TESTS, output, tariffgate

CAPTURES = TESTS / "vectors" / "captures"
STRICT = [
    "-oip.check_checksum:TRUE",
    "-osctp.checksum:crc-32c",
    "-osctp.tsn_analysis:TRUE",
    "-otcp.reassemble_out_of_order:TRUE",
]
ISUP_TYPES = {"1": "IAM", "6": "ACM", "9": "ANM", "12": "REL", "16": "RLC", "65": "APM"}


def tshark(capture, *arguments):
    return tools.tshark(capture, *STRICT, *arguments)


def trace(capture):
    return json.loads(output(tariffgate(), "trace", "--json", capture, statuses=(0, 1)))


@pytest.mark.parametrize("name", sorted(path.name for path in CAPTURES.glob("*.pcap*")))
def test_both_read_the_same_messages(name):
    capture = CAPTURES / name
    sip, isup = (
        [(it["frame"], it["name"]) for it in leg["messages"]] for leg in trace(capture)["legs"]
    )
    names = ["frame.number", "sip.Status-Code", "sip.CSeq.method", "isup.message_type"]
    rows = tools.fields(capture, "(sip || isup) && !_ws.malformed", *names, options=STRICT)
    assert sip == [(int(row[0]), f"{row[1]} {row[2]}".strip()) for row in rows if row[2]]
    # Wireshark 4.0 has no M3UA on TCP: the next test checks those streams.
    if name != "tcp.pcap":
        kinds = [(int(row[0]), kind) for row in rows for kind in row[3].split(",") if kind]
        assert isup == [(frame, ISUP_TYPES[kind]) for frame, kind in kinds]


def test_the_tcp_streams_hold_the_original_m3ua():
    lines = tshark(CAPTURES / "tcp.pcap", "-q", "-z", "follow,tcp,raw,1")
    stream = "".join(line.strip() for line in lines[6:-1])
    packets = json.loads("".join(tshark(CAPTURES / "faithful.pcap", "-Y", "m3ua", "-Tjsonraw")))
    frames = [packet["_source"]["layers"]["frame_raw"][0] for packet in packets]
    # Ethernet, IPv4, SCTP and the DATA chunk's header take 62 octets.
    assert len(frames) == 7
    assert stream == "".join(frame[2 * 62 :] for frame in frames)


@pytest.mark.parametrize("form", ["pcapng", "nsecpcap"])
def test_what_editcap_writes_is_read(form, tmp_path):
    output("editcap", "-F", form, CAPTURES / "tariff-differs.pcap", tmp_path / "capture")
    assert trace(tmp_path / "capture") == trace(CAPTURES / "tariff-differs.pcap")


@pytest.mark.parametrize(
    ("side", "protocol"), [("sip", "sip"), ("sctp", "isup")], ids=["sip", "isup"]
)
def test_one_side_alone_gives_its_cost(side, protocol, tmp_path):
    tshark(CAPTURES / "faithful.pcap", "-Y", side, "-w", tmp_path / "side.pcapng")
    call = trace(tmp_path / "side.pcapng")
    assert [leg["protocol"] for leg in call["legs"]] == [protocol]
    assert (call["total"], call["unit"], call["findings"]) == ("0.3275", "EUR", [])
    assert "nothing is compared" in call["notes"][0]


def test_what_the_gateway_writes_decodes_without_settings_or_complaints():
    capture = CAPTURES / "written.pcap"
    protocols = tools.tshark(capture, "-Tfields", "-eframe.protocols")
    layers = ["sctp:m3ua:isup", "udp:sip", "udp:mgcp"]
    assert [sum(layer in it for it in protocols) for layer in layers] == [7, 5, 2]
    good = "(sctp.checksum.status == 1 || udp.checksum.status == 1) && !_ws.expert"
    assert len(tshark(capture, "-oudp.check_checksum:TRUE", "-Y", good)) == 14
