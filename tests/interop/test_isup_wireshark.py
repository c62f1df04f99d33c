"""Wireshark reads the right values from the ISUP between two simulated exchanges."""

import pytest
from support.lab import Exchange, Lab
from support.tools import WHOLE, fields, output, tariffgate

# Two tariffs of four subtariffs each are too long for one message. The price changes twice a day,
# so there is always a next tariff to send.
STEPS = [f"0.9999{n} EUR for 36000s" for n in (1, 2, 3, 4)]
OTHER_STEPS = [f"0.8888{n} EUR for 36000s" for n in (1, 2, 3, 4)]
SCENARIO = f"""
role = "connection-control"

[incoming]
ring = 0
hold = 0.1

[[incoming.send]]
send_notification = true
[incoming.send.tariff]
price = {STEPS}
setup = "0.99999 EUR"
attempt = "0.99999 EUR"
time_zone = "UTC"
band = [{{ from = "00:00", to = "12:00", price = {OTHER_STEPS} }}]

[[incoming.send]]
add_on = "0.37 EUR"
release_call = true
"""


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("isup")) as lab:
        callee = Exchange(lab, f"exit_after = 1\n{SCENARIO}", port=0)
        address = callee.program.event("listening")["address"]
        link = ["--connect", address, "--point-code", "1", "--gateway-point-code", "2"]
        call = ["--calls", "1", "--called", "+499001", "--calling", "30123"]
        output(tariffgate(), "simulate", "exchange", *link, *call)
        callee.program.finish()
    return callee.capture


def test_the_circuits_are_reset_in_groups(capture):
    resets = "isup.message_type == 23 && m3ua.protocol_data_opc == 2"
    assert fields(capture, resets, "isup.cic", "isup.range_indicator") == [
        ["1", "15"],
        ["17", "15"],
    ]


def test_the_iam_has_its_numbers(capture):
    names = [
        "isup.called",
        "isup.called_party_nature_of_address_indicator",
        "isup.calling",
        "isup.calling_party_nature_of_address_indicator",
    ]
    assert fields(capture, "isup.message_type == 1", *names) == [["499001F", "4", "30123", "3"]]


def test_the_release_has_its_cause(capture):
    assert fields(capture, "isup.message_type == 12", "isup.cause_indicator") == [["16"]]


def test_a_long_tariff_begins_in_the_acm_and_is_reassembled(capture):
    segments = fields(capture, "isup.APM_slr", "isup.message_type", "isup.apm_segmentation_ind")
    assert segments == [["6", "1"], ["65", "0"]]
    tariff = f"charging_ase.crgt_element && {WHOLE}"
    [[factors]] = fields(capture, tariff, "charging_ase.currencyFactor")
    expected = [*range(88881, 88885), *range(99991, 99995), *[99999] * 4]
    assert sorted(map(int, factors.split(","))) == expected


def test_each_request_is_followed_by_its_acknowledgement(capture):
    field = "charging_ase.ChargingMessageType"
    crgt, aocrg, crga, start = ["0"], ["1"], ["2"], ["3"]
    assert fields(capture, WHOLE, field) == [crgt, crga, start, crga, aocrg, crga]


def test_compatibility_information_follows_the_instructions(capture):
    names = ["charging_ase.currencyFactor", "isup.upgraded_parameter"]
    releasing = "isup.app_Release_call_indicator == 1 && isup.Pass_on_not_possible_ind == 0"
    assert fields(capture, releasing, *names) == [["37", "120"]]
    notifying = "isup.app_Send_notification_ind == 1 && isup.Send_notification_ind == 1"
    assert fields(capture, notifying, "isup.Pass_on_not_possible_ind") == [["0x02"], ["0x02"]]
