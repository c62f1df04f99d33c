"""Wireshark reads the charge advice that `tariffgate cai encode` writes."""

import json
from pathlib import Path

import pytest
from support import tools

ELEMENTS = [f"e{number}" for number in range(1, 8)]

# Each message, and the integers that TS 22.024 table 1 makes of it ("" for an absent element).
MESSAGES = [
    (
        {"e1": 6, "e2": 14, "e3": 1.25, "e4": 25, "e5": 0.1, "e6": 64, "e7": 60},
        ["60", "140", "125", "250", "1", "64", "600"],
    ),
    (
        {"e1": 819.1, "e3": 81.91, "e4": 0, "e6": 8191, "e7": 12.8},
        ["8191", "", "8191", "0", "", "8191", "128"],
    ),
]


def encode(elements: dict[str, float], *options: str) -> bytes:
    command = [tools.tariffgate(), "cai", "encode", *options]
    return bytes.fromhex(tools.output(*command, text=json.dumps(elements)))


def dissect(folder: Path, protocol: str, packet: bytes, fields: list[str]) -> list[str]:
    """The fields that tshark finds in one packet, which must draw no complaint from it."""
    capture = tools.write_capture(folder / "advice.pcap", protocol, [packet])
    [[*values, complaints]] = tools.fields(capture, "frame", *fields, "_ws.expert.message")
    assert complaints == ""
    return values


def tlv(tag: int, *contents: bytes) -> bytes:
    joined = b"".join(contents)
    return bytes([tag, len(joined)]) + joined


@pytest.mark.parametrize(("service", "ss_code"), [("information", "113"), ("charging", "114")])
@pytest.mark.parametrize(("elements", "integers"), MESSAGES)
def test_forward_charge_advice(tmp_path, service, ss_code, elements, integers):
    component = encode(elements, "--service", service, "--invoke-id", "5")
    # Call control, message type FACILITY (TS 24.008).
    facility = b"\x83" + tlv(0x3A, component)
    fields = ["gsm_old.invokeID", "gsm_old.localValue", "gsm_ss.ss_Code"]
    fields += [f"gsm_ss.{element}" for element in ELEMENTS]
    assert dissect(tmp_path, "gsm_a_dtap", facility, fields) == [
        "5",
        "125",
        ss_code,
        *integers,
    ]


@pytest.mark.parametrize(("elements", "integers"), MESSAGES)
def test_camel(tmp_path, elements, integers):
    cai = encode(elements, "--to", "camel")
    # sendChargingInformation (46) with aOCAfterAnswer, in a TCAP Begin for CAP phase 2.
    after_answer = tlv(0xA1, tlv(0xA0, cai[2:]))
    argument = tlv(0x30, tlv(0x80, after_answer), tlv(0xA1, tlv(0x80, b"\x01")))
    invoke = tlv(0xA1, tlv(0x02, b"\x01"), tlv(0x02, bytes([46])), argument)
    request = tlv(0x60, tlv(0xA1, tlv(0x06, bytes.fromhex("04000001003201"))))
    dialogue = tlv(0x28, tlv(0x06, bytes.fromhex("00118605010101")), tlv(0xA0, request))
    begin = tlv(0x62, tlv(0x48, b"\x01"), tlv(0x6B, dialogue), tlv(0x6C, invoke))
    assert cai[0] == 0x30
    assert dissect(tmp_path, "tcap", begin, [f"camel.{e}" for e in ELEMENTS]) == integers
