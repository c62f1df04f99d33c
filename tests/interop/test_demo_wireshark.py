"""Wireshark reads the demo's tariffs from its capture."""

import pytest
from support.tools import WHOLE, fields, output, tariffgate

GATEWAY = "m3ua.protocol_data_opc == 1"


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.pcap"
    output(tariffgate(), "demo", "--pcap", path)
    return path


def charging(capture, call, kind, *names):
    """Call n is on one of the circuits n1 to n9."""
    wanted = f"isup.cic > {call}0 && isup.cic <= {call}9 && charging_ase.{kind}_element && {WHOLE}"
    return fields(capture, wanted, *(f"charging_ase.{name}" for name in names))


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
    assert fields(capture, f"{GATEWAY} && isup.apm_segmentation_ind == 1", "isup.cic")
    [_, [factors]] = charging(capture, 4, "crgt", "currencyFactor")
    current = [900_000, 200_000, 150_000, 100_000, 500_000, 100_000]
    assert list(map(int, factors.split(","))) == current + [factor // 2 for factor in current]


def test_every_frame_is_sound_isup_or_sip(capture):
    assert len(fields(capture, 'sip.Method == "INVITE"', "sip.Call-ID")) >= 5
    faulty = "!(isup || sip) || (_ws.malformed && !(isup.apm_segmentation_ind > 0))"
    assert fields(capture, faulty, "frame.number") == []
