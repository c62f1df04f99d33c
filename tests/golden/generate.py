"""Writes the golden pairs beside this file, without any of the project's code.

Usage: generate.py MODULE.asn SCHEMA.xsd

Each case is one ASN.1 value. asn1tools encodes it in BER, the functions below spell it in XML
by Table 1 of TS 183 058, and xmllint checks that against the schema.
"""

import importlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

Value = dict[str, Any]
Choice = tuple[str, Any]

NAMESPACE = "http://uri.etsi.org/ngn/params/xml/simservs/sci"
XML_NAMES = {"addOncharge": "addOnCharge", "tariffSwitchoverTime": "tariffSwitchOverTime"}
CURRENCIES = {
    "noIndication": "XXX",
    "australianDollar": "AUD",
    "austrianSchilling": "ATS",
    "belgianFranc": "BEF",
    "britishPound": "GBP",
    "czechKoruna": "CZK",
    "danishKrone": "DKK",
    "dutchGuilder": "NLG",
    "euro": "EUR",
    "finnishMarkka": "FIM",
    "frenchFranc": "FRF",
    "germanMark": "DEM",
    "greekDrachma": "GRD",
    "hungarianForint": "HUF",
    "irishPunt": "IEP",
    "italianLira": "ITL",
    "japaneseYen": "JPY",
    "luxembourgian-Franc": "LUF",
    "norwegianKrone": "NOK",
    "polishZloty": "PLN",
    "portugeseEscudo": "PTE",
    "russianRouble": "RUB",
    "slovakKoruna": "SKK",
    "spanishPeseta": "ESP",
    "swedishKrone": "SEK",
    "swissFranc": "CHF",
    "turkishLira": "TRY",
    "uSDollar": "USD",
}
asn1tools = importlib.import_module("asn1tools")
OID = asn1tools.compile_string("M DEFINITIONS ::= BEGIN O ::= OBJECT IDENTIFIER END", "ber")


def bits(*values: bool) -> tuple[bytes, int]:
    return bytes([sum(0x80 >> index for index, bit in enumerate(values) if bit)]), len(values)


def amount(factor: int, scale: int) -> Value:
    return {"currencyFactor": factor, "currencyScale": scale}


def money(factor: int, scale: int, duration: int, once: bool = False) -> Value:
    return {
        "currencyFactorScale": amount(factor, scale),
        "tariffDuration": duration,
        "subTariffControl": bits(once),
    }


def pulses(units: int, interval: int, duration: int) -> Value:
    return {
        "pulseUnits": bytes([units]),
        "chargeUnitTimeInterval": interval.to_bytes(2, "little"),
        "tariffDuration": duration,
    }


def present(fields: Value) -> Value:
    return {name: value for name, value in fields.items() if value is not None}


def tariff(
    kind: str, steps: list[Value], cyclic: bool = False, attempt: Any = None, setup: Any = None
) -> Value:
    return present(
        {
            f"communicationChargeSequence{kind}": steps or None,
            "tariffControlIndicators": bits(not cyclic),
            f"callAttemptCharge{kind}": attempt,
            f"callSetupCharge{kind}": setup,
        }
    )


def reference(network: str = "0.2.262.1.7", number: int = 1) -> Value:
    return {"networkIdentification": network, "referenceID": number}


def message(kind: str, field: str, charge: Choice, **others: Any) -> Choice:
    fields = {
        "chargingControlIndicators": bits(False, False, False),
        field: charge,
        "originationIdentification": reference(),
        "destinationIdentification": None,
        "currency": "euro",
    }
    return kind, present(fields | others)


def crgt(
    kind: str, current: Value | None, later: Value | None = None, time: int = 0, **others: Any
) -> Choice:
    switch = later and {f"nextTariff{kind}": later, "tariffSwitchoverTime": bytes([time])}
    tariffs = present({f"currentTariff{kind}": current, f"tariffSwitch{kind}": switch})
    return message("crgt", "chargingTariff", (f"tariff{kind}", tariffs), **others)


def aocrg(charge: Value | bytes, **others: Any) -> Choice:
    kind = "Pulse" if isinstance(charge, bytes) else "Currency"
    return message("aocrg", "addOncharge", (f"addOnCharge{kind}", charge), **others)


def shapes(kind: str, steps: list[Value], attempt: Any, setup: Any) -> Iterator[tuple[str, Choice]]:
    """Each optional field there and missing. No two fields share a value, so a swap shows."""
    one = tariff(kind, steps[3:])
    full = tariff(kind, steps, attempt=attempt, setup=setup)
    other = tariff(kind, steps[1:3], cyclic=True, attempt=setup, setup=attempt)
    yield "one-subtariff", crgt(kind, one)
    yield "four-subtariffs", crgt(kind, full)
    yield "cyclic", crgt(kind, tariff(kind, steps[:3], cyclic=True))
    yield "free", crgt(kind, tariff(kind, []))
    yield "attempt-only", crgt(kind, tariff(kind, [], attempt=attempt))
    yield "setup-only", crgt(kind, tariff(kind, [], setup=setup))
    yield "next-only-at-0015", crgt(kind, None, one, 1)
    yield "switch-at-2400", crgt(kind, one, other, 96)
    yield "add-on", aocrg(setup)
    yield (
        "every-field",
        crgt(
            kind,
            full,
            other,
            74,
            chargingControlIndicators=bits(False, True, False),
            destinationIdentification=reference("0.2.244.5.4", 70000),
        ),
    )


def cases() -> Iterator[tuple[str, Choice]]:
    steps = [money(50, -2, 30, True), money(128, -5, 127), money(7, 1, 32768), money(25, -4, 0)]
    for name, value in shapes("Currency", steps, amount(5, -3), amount(10, -1)):
        yield f"money-{name}", value
    steps = [pulses(3, 0, 90), pulses(16, 256, 128), pulses(128, 255, 600), pulses(1, 1197, 0)]
    for name, value in shapes("Pulse", steps, b"\x02", b"\xab"):
        yield f"pulse-{name}", value

    for currency, code in CURRENCIES.items():
        yield f"currency-{code.lower()}", aocrg(amount(150, -2), currency=currency)
    for name, restart, delay in [("restart", 1, 0), ("delay", 0, 1), ("restart-and-delay", 1, 1)]:
        control = bits(False, bool(restart), bool(delay))
        yield f"control-{name}", aocrg(b"\x01", chargingControlIndicators=control)

    for name, factor, scale in [
        ("factor-0", 0, -2),
        ("factor-999999", 999999, 0),
        ("scale-minus-7", 1, -7),
        ("scale-3", 1, 3),
        ("both-defaults", 0, 0),
    ]:
        yield f"range-{name}", aocrg(amount(factor, scale))
    for duration in (0, 1, 36000):
        step = money(1, -2, duration)
        yield f"range-duration-{duration}", crgt("Currency", tariff("Currency", [step]))
    for interval in (0, 1, 35997):
        yield f"range-interval-{interval}", crgt("Pulse", tariff("Pulse", [pulses(1, interval, 0)]))
    for units in (0, 255):
        yield f"range-pulses-{units}", aocrg(bytes([units]))
    for number in (0, 2**31 - 1, 2**31, 2**32 - 1):
        destination = reference(number=number)
        yield f"range-reference-{number}", aocrg(b"\x01", destinationIdentification=destination)
    for name, network in [("short", "0.2.0"), ("long", "0.2.127.128.16384.4294967296.0")]:
        yield f"range-network-{name}", aocrg(b"\x01", originationIdentification=reference(network))


def boolean(value: tuple[bytes, int], bit: int) -> str:
    return "true" if value[0][0] & 0x80 >> bit else "false"


def spell(parent: ElementTree.Element, name: str, value: Any) -> None:
    if isinstance(value, list):
        for item in value:
            spell(parent, name, item)
        return
    element = ElementTree.SubElement(parent, XML_NAMES.get(name, name))
    if name == "chargingControlIndicators":
        spell(element, "immediateChangeOfActuallyAppliedTariff", boolean(value, 1))
        spell(element, "delayUntilStart", boolean(value, 2))
    elif name in ("tariffControlIndicators", "subTariffControl"):
        element.text = boolean(value, 0)
    elif name == "networkIdentification":
        element.text = OID.encode("O", value)[2:].hex().upper()
    elif name == "currency":
        element.text = CURRENCIES[value]
    elif isinstance(value, dict):
        for field in value.items():
            spell(element, *field)
    elif isinstance(value, tuple):
        spell(element, *value)
    elif isinstance(value, bytes):
        element.text = value.hex().upper()
    else:
        element.text = str(value)


def main(module: str, schema: str) -> None:
    codec = asn1tools.compile_files(module, "ber")
    for name, value in cases():
        ber = codec.encode("ChargingMessageType", value, check_constraints=True)
        root = ElementTree.Element("messageType", xmlns=NAMESPACE)
        spell(root, *value)
        ElementTree.indent(root)
        xml = Path(__file__).with_name(f"{name}.xml")
        body = ElementTree.tostring(root, encoding="unicode")
        xml.write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n')
        xml.with_suffix(".hex").write_text(ber.hex().upper() + "\n")
        subprocess.run(["xmllint", "--noout", "--quiet", "--schema", schema, xml], check=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
