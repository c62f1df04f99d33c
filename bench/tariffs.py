"""Varied charging messages, each as DER and as XML, made without the product's own codecs."""

from __future__ import annotations

from random import Random
from typing import NamedTuple

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
NAMESPACE = "http://uri.etsi.org/ngn/params/xml/simservs/sci"
CURRENCIES = {"GBP": 4, "EUR": 8, "CHF": 25, "USD": 27}
NETWORKS = ["0282060107", "0282060201", "0281740504", "028150811003"]


class Value(NamedTuple):
    """One value in both forms."""

    der: bytes
    xml: str


NOTHING = Value(b"", "")


def tlv(tag: int, contents: bytes) -> bytes:
    size = len(contents)
    if size < 0x80:
        return bytes([tag, size]) + contents
    length = size.to_bytes((size.bit_length() + 7) // 8, "big")
    return bytes([tag, 0x80 | len(length)]) + length + contents


def element(name: str, contents: str) -> str:
    """Without a name, the contents stand directly in their parent."""
    return f"<{name}>{contents}</{name}>" if name else contents


def group(number: int | None, name: str, *members: Value) -> Value:
    """A constructed value with a context tag, or without a number a plain SEQUENCE."""
    tag = 0x30 if number is None else 0xA0 | number
    der = tlv(tag, b"".join(member.der for member in members))
    return Value(der, element(name, "".join(member.xml for member in members)))


def integer(number: int, name: str, value: int, default: int | None = None) -> Value:
    size = max(value, ~value).bit_length() // 8 + 1
    der = tlv(0x80 | number, value.to_bytes(size, "big", signed=True))
    return Value(b"" if value == default else der, element(name, str(value)))


def octets(number: int, name: str, value: bytes) -> Value:
    return Value(tlv(0x80 | number, value), element(name, value.hex().upper()))


def boolean(name: str, value: bool) -> str:
    return element(name, "true" if value else "false")


def bit(number: int, name: str, value: bool) -> Value:
    return Value(tlv(0x80 | number, bytes([7, value << 7])), boolean(name, value))


def control(restart: bool = False, delay: bool = False) -> Value:
    xml = boolean("immediateChangeOfActuallyAppliedTariff", restart)
    xml += boolean("delayUntilStart", delay)
    der = tlv(0x80, bytes([5, restart << 6 | delay << 5]))
    return Value(der, element("chargingControlIndicators", xml))


def amount(number: int, name: str, factor: int, scale: int) -> Value:
    parts = integer(0, "currencyFactor", factor, 0), integer(1, "currencyScale", scale, 0)
    return group(number, name, *parts)


def reference(number: int, name: str, network: str, identifier: int) -> Value:
    oid = octets(0, "networkIdentification", bytes.fromhex(network))
    return group(number, name, oid, integer(1, "referenceID", identifier))


def currency(code: str) -> Value:
    return Value(tlv(0x85, bytes([CURRENCIES[code]])), element("currency", code))


def money_subtariff(factor: int, scale: int, seconds: int, one_time: bool = False) -> Value:
    return group(
        None,
        "communicationChargeSequenceCurrency",
        amount(0, "currencyFactorScale", factor, scale),
        integer(1, "tariffDuration", seconds),
        bit(2, "subTariffControl", one_time),
    )


def document(message: Value) -> str:
    """The SIP body of a message, on one line."""
    return f'{DECLARATION}<messageType xmlns="{NAMESPACE}">{message.xml}</messageType>'


def varied(random: Random) -> Value:
    """A tariff (four in five) or an add-on, in currency (two in three) or pulses."""
    kind = random.choice(["Currency", "Currency", "Pulse"])
    if random.random() < 0.8:
        number, name = 0, "crgt"
        content = group(1, "chargingTariff", _tariffs(random, kind))
    else:
        number, name = 1, "aocrg"
        charge = _charge(random, kind, int(kind == "Pulse"), f"addOnCharge{kind}")
        content = group(1, "addOnCharge", charge)
    ends = [(3, "originationIdentification"), (4, "destinationIdentification")]
    references = [
        reference(tag, end, random.choice(NETWORKS), random.getrandbits(random.randint(4, 32)))
        for tag, end in ends[: random.randint(1, 2)]
    ]
    indicators = control(restart=random.random() < 0.3, delay=random.random() < 0.1)
    money = currency(random.choice(list(CURRENCIES)))
    return group(number, name, indicators, content, *references, money)


def _tariffs(random: Random, kind: str) -> Value:
    current, switch = _tariff(random, kind, f"currentTariff{kind}"), NOTHING
    if random.random() < 0.3:
        time = octets(1, "tariffSwitchOverTime", bytes([random.randint(1, 96)]))
        switch = group(1, f"tariffSwitch{kind}", _tariff(random, kind, f"nextTariff{kind}"), time)
    return group(int(kind == "Pulse"), f"tariff{kind}", current, switch)


def _tariff(random: Random, kind: str, name: str) -> Value:
    limited = [random.randint(1, 3600) for _ in range(random.choice([0, 0, 0, 1, 1, 2, 3]))]
    subtariffs = [_subtariff(random, kind, seconds) for seconds in [*limited, 0]]
    singles = [
        _charge(random, kind, number, f"call{purpose}Charge{kind}")
        for number, purpose, share in [(2, "Attempt", 0.2), (3, "Setup", 0.5)]
        if random.random() < share
    ]
    non_cyclic = bit(1, "tariffControlIndicators", random.random() < 0.7)
    return group(0, name, group(0, "", *subtariffs), non_cyclic, *singles)


def _subtariff(random: Random, kind: str, seconds: int) -> Value:
    if kind == "Currency":
        return money_subtariff(*_price(random), seconds, seconds > 0 and random.random() < 0.3)
    return group(
        None,
        "communicationChargeSequencePulse",
        _charge(random, kind, 0, "pulseUnits"),
        octets(1, "chargeUnitTimeInterval", random.randint(1, 35997).to_bytes(2, "little")),
        integer(2, "tariffDuration", seconds),
    )


def _charge(random: Random, kind: str, number: int, name: str) -> Value:
    if kind == "Currency":
        return amount(number, name, *_price(random))
    return octets(number, name, bytes([random.randint(1, 255)]))


def _price(random: Random) -> tuple[int, int]:
    return random.randrange(1, 10 ** random.randint(1, 6)), random.randint(-7, 0)
