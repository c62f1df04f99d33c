"""Tariff documents as a SIP peer writes them, and the prices in those that it receives."""

from decimal import Decimal
from xml.etree import ElementTree

SCI = "application/vnd.etsi.sci+xml"

# The exchange's side of a call that costs 0.85 EUR, however long it lasts. Nothing is spaced
# out, so the order that the caller sees is the gateway's doing.
PRICED_CALL = """
    [incoming]
    ring = 0
    [[incoming.send]]
    tariff = { price = "0.25 EUR once", setup = "0.10 EUR" }
    [[incoming.send]]
    after = 0
    add_on = "0.50 EUR"
"""


def _cents(name: str, cents: int) -> str:
    return f"<{name}><currencyFactor>{cents}</currencyFactor><currencyScale>-2</currencyScale></{name}>"


def _document(kind: str, charge: str) -> str:
    return f"""<?xml version="1.0" encoding="UTF-8"?>
        <messageType xmlns="http://uri.etsi.org/ngn/params/xml/simservs/sci"><{kind}>
        <chargingControlIndicators>
        <immediateChangeOfActuallyAppliedTariff>false</immediateChangeOfActuallyAppliedTariff>
        <delayUntilStart>false</delayUntilStart>
        </chargingControlIndicators>
        {charge}
        <originationIdentification>
        <networkIdentification>0282060305</networkIdentification><referenceID>77</referenceID>
        </originationIdentification>
        <currency>EUR</currency>
        </{kind}></messageType>"""


def tariff(once: int, setup: int) -> str:
    """A set-up charge and one one-time charge, in cents, from the network 0.2.262.3.5."""
    return _document(
        "crgt",
        f"""<chargingTariff><tariffCurrency><currentTariffCurrency>
        <communicationChargeSequenceCurrency>{_cents("currencyFactorScale", once)}
        <tariffDuration>0</tariffDuration><subTariffControl>true</subTariffControl>
        </communicationChargeSequenceCurrency>
        <tariffControlIndicators>true</tariffControlIndicators>
        {_cents("callSetupChargeCurrency", setup)}
        </currentTariffCurrency></tariffCurrency></chargingTariff>""",
    )


def add_on(cents: int) -> str:
    return _document("aocrg", f"<addOnCharge>{_cents('addOnChargeCurrency', cents)}</addOnCharge>")


def amounts(document: str) -> list[tuple[str, str]]:
    """Each amount in a document, with the name of its element."""
    found = []
    for element in ElementTree.fromstring(document).iterfind(".//{*}currencyFactor/.."):
        factor, scale = (int(child.text or "") for child in element)
        amount = Decimal(factor).scaleb(scale).normalize()
        found.append((element.tag.partition("}")[2], f"{amount:f}"))
    return found
