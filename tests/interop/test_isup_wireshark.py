"""Wireshark reads the right values from the ISUP between two simulated exchanges."""

import json
import os
import subprocess

import pytest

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

# Wireshark also tries to read a first segment by itself.
WHOLE = "isup.apm_segmentation_ind == 0"


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("isup")
    (folder / "scenario.toml").write_text(SCENARIO)
    exchange = [os.environ["TARIFFGATE"], "simulate", "exchange"]
    listen = ["--listen", "127.0.0.1:0", "--exit-after", "1", "--json", "--pcap", "isup.pcap"]
    with subprocess.Popen(
        [*exchange, "scenario.toml", *listen], cwd=folder, stdout=subprocess.PIPE
    ) as callee:
        try:
            assert callee.stdout
            address = json.loads(callee.stdout.readline())["address"]
            link = ["--connect", address, "--point-code", "1", "--gateway-point-code", "2"]
            call = ["--calls", "1", "--called", "+499001", "--calling", "30123"]
            subprocess.run([*exchange, *link, *call], check=True, timeout=30)
            callee.communicate(timeout=30)
        finally:
            callee.kill()
    return folder / "isup.pcap"


def read(capture, display_filter, *fields):
    columns = [argument for field in fields for argument in ("-e", field)]
    command = ["tshark", "-r", capture, "-Y", display_filter, "-T", "fields", *columns]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [line.split("\t") for line in output.splitlines()]


def test_the_circuits_are_reset_in_groups(capture):
    resets = "isup.message_type == 23 && m3ua.protocol_data_opc == 2"
    assert read(capture, resets, "isup.cic", "isup.range_indicator") == [["1", "15"], ["17", "15"]]


def test_the_iam_has_its_numbers(capture):
    fields = [
        "isup.called",
        "isup.called_party_nature_of_address_indicator",
        "isup.calling",
        "isup.calling_party_nature_of_address_indicator",
    ]
    assert read(capture, "isup.message_type == 1", *fields) == [["499001F", "4", "30123", "3"]]


def test_the_release_has_its_cause(capture):
    assert read(capture, "isup.message_type == 12", "isup.cause_indicator") == [["16"]]


def test_a_long_tariff_begins_in_the_acm_and_is_reassembled(capture):
    segments = read(capture, "isup.APM_slr", "isup.message_type", "isup.apm_segmentation_ind")
    assert segments == [["6", "1"], ["65", "0"]]
    tariff = f"charging_ase.crgt_element && {WHOLE}"
    [[factors]] = read(capture, tariff, "charging_ase.currencyFactor")
    expected = [*range(88881, 88885), *range(99991, 99995), *[99999] * 4]
    assert sorted(map(int, factors.split(","))) == expected


def test_each_request_is_followed_by_its_acknowledgement(capture):
    field = "charging_ase.ChargingMessageType"
    crgt, aocrg, crga, start = ["0"], ["1"], ["2"], ["3"]
    assert read(capture, WHOLE, field) == [crgt, crga, start, crga, aocrg, crga]


def test_compatibility_information_follows_the_instructions(capture):
    fields = ["charging_ase.currencyFactor", "isup.upgraded_parameter"]
    releasing = "isup.app_Release_call_indicator == 1 && isup.Pass_on_not_possible_ind == 0"
    assert read(capture, releasing, *fields) == [["37", "120"]]
    notifying = "isup.app_Send_notification_ind == 1 && isup.Send_notification_ind == 1"
    assert read(capture, notifying, "isup.Pass_on_not_possible_ind") == [["0x02"], ["0x02"]]
