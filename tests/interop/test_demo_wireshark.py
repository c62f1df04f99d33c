"""Wireshark reads the demo's tariffs from its capture."""

import os
import subprocess

import pytest

# Wireshark also tries to read a first segment by itself.
WHOLE = "isup.apm_segmentation_ind == 0"
GATEWAY = "m3ua.protocol_data_opc == 1"


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.pcap"
    subprocess.run([os.environ["TARIFFGATE"], "demo", "--pcap", path], check=True, timeout=120)
    return path


def read(capture, display_filter, *fields):
    columns = [argument for field in fields for argument in ("-e", field)]
    command = ["tshark", "-r", capture, "-Y", display_filter, "-T", "fields", *columns]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [line.split("\t") for line in output.splitlines()]


def charging(capture, call, kind, *fields):
    """Call n is on one of the circuits n1 to n9."""
    wanted = f"isup.cic > {call}0 && isup.cic <= {call}9 && charging_ase.{kind}_element && {WHOLE}"
    return read(capture, wanted, *(f"charging_ase.{field}" for field in fields))


def test_the_exchanges_tariff_change_and_add_on(capture):
    amounts = ("currencyFactor", "currencyScale")
    assert charging(capture, 1, "crgt", *amounts) == [["199,1", "-2,-1"], ["49", "-2"]]
    assert charging(capture, 1, "aocrg", *amounts) == [["5", "-1"]]


def test_the_gateways_tariff_and_add_on(capture):
    amounts = ("currencyFactor", "currencyScale")
    assert charging(capture, 2, "crgt", *amounts, "tariffDuration") == [["99", "-2", "60"]]
    assert charging(capture, 2, "aocrg", *amounts) == [["250", "-2"]]


def test_the_add_on_has_identification_b_from_the_acknowledgement(capture):
    [[first]] = charging(capture, 2, "crgt", "referenceID")
    [[acknowledgement], _] = charging(capture, 2, "crga", "referenceID")
    [[add_on]] = charging(capture, 2, "aocrg", "referenceID")
    b, a = acknowledgement.split(",")
    assert (first, add_on) == (a, f"{a},{b}")


def test_pulses(capture):
    assert charging(capture, 3, "crgt", "pulseUnits", "callSetupChargePulse") == [["02", "01"]]
    assert charging(capture, 3, "aocrg", "addOnChargePulse") == [["05"]]


def test_the_segments_make_up_both_tariffs(capture):
    assert read(capture, f"{GATEWAY} && isup.apm_segmentation_ind == 1", "isup.cic")
    [_, [factors]] = charging(capture, 4, "crgt", "currencyFactor")
    current = [900_000, 200_000, 150_000, 100_000, 500_000, 100_000]
    assert list(map(int, factors.split(","))) == current + [factor // 2 for factor in current]


def test_every_frame_is_sound_isup_or_sip(capture):
    assert len(read(capture, 'sip.Method == "INVITE"', "sip.Call-ID")) >= 5
    faulty = "!(isup || sip) || (_ws.malformed && !(isup.apm_segmentation_ind > 0))"
    assert read(capture, faulty, "frame.number") == []
