"""SIPp calls through the daemon and is called through it, with tariffs going towards the caller."""

from decimal import Decimal
from xml.etree import ElementTree

import pytest
from support.lab import Exchange, Gateway, circuits, pick
from support.sipp import CALLED, CALLING, Callee, Caller, Sipp, sci, sdp
from support.tariffs import PRICED_CALL, SCI, add_on, amounts, tariff
from support.tools import TESTS, WHOLE, fields, validate

AOC = "application/vnd.etsi.aoc+xml"
RELIABLE = "Supported: 100rel"
TARIFF = [("currencyFactorScale", "0.25"), ("callSetupChargeCurrency", "0.1")]
ADD_ON = [("addOnChargeCurrency", "0.5")]
FROM_GATEWAY = "m3ua.protocol_data_opc == 1"
LARGEST = TESTS / "vectors/pairs/currency-largest"


def call_from_sipp(lab, caller, scenario, transport="udp", takes_any_info=False, **settings):
    link, port = lab.port(), lab.port()
    exchange = Exchange(lab, f"exit_after = 1\n{scenario}", link)
    gateway = Gateway(lab, circuits(link), port, transport=transport, **settings)
    gateway.wait_until_ready()
    exchange.program.event("ready")
    sipp = Sipp(lab, caller, port, gateway.port, transport=transport, takes_any_info=takes_any_info)
    sipp.finish()
    exchange.program.finish()
    [record] = gateway.records(1)
    return sipp, exchange, record


def call_to_sipp(lab, callee, requests, transport="udp"):
    """The callee hangs up once the exchange has had this many requests."""
    link, port = lab.port(), lab.port()
    sipp = Sipp(lab, callee.wait_for_cue().request("BYE"), port, transport=transport)
    gateway = Gateway(lab, circuits(link), port, transport=transport)
    exchange = Exchange(lab, "[outgoing]\ncalls = 1\nhold = 600", link)
    exchange.program.event("answered")
    exchange.program.event("received", requests)
    sipp.cue()
    sipp.finish()
    exchange.program.finish()
    [record] = gateway.records(1)
    return sipp, exchange, record


def valid_tariffs(sipp, lab):
    """The amounts in each tariff body that SIPp received, all of which xmllint must pass."""
    bodies = sipp.bodies(SCI)
    valid, report = validate([body for _, body in bodies], lab.folder)
    assert valid == len(bodies), report
    return [(name, amounts(body)) for name, body in bodies]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_caller_gets_the_tariff_in_a_reliable_180_and_the_add_on_in_info(lab, transport):
    caller = Caller(header=RELIABLE).prack(180).answered().accept("INFO").request("BYE")
    sipp, exchange, record = call_from_sipp(lab, caller, PRICED_CALL, transport)

    assert valid_tariffs(sipp, lab) == [("180 INVITE", TARIFF), ("INFO", ADD_ON)]
    assert sipp.first("180 INVITE").mime["Require"] == "100rel"
    info = sipp.first("INFO").mime
    assert (info["Content-Disposition"], info["Info-Package"]) == ("render;handling=optional", None)
    assert pick(record, "total", "unit", "cause", "released_by") == ("0.85", "EUR", 16, "caller")
    assert pick(record, "called", "calling") == (CALLED, CALLING)

    names = ["isup.called", "isup.calling", "isup.called_party_nature_of_address_indicator"]
    iam = fields(exchange.capture, "isup.message_type == 1", *names)
    assert iam == [["9001234567F", "301234567", "3"]]
    # Each acknowledgement says "accepted", and names us before the exchange.
    names = ["charging_ase.acknowledgementIndicators", "charging_ase.networkIdentification"]
    acknowledgements = fields(exchange.capture, f"{FROM_GATEWAY} && {WHOLE}", *names)
    assert acknowledgements == [["80", "0.2.262.9.1,0.2.262.1.7"]] * 2


def test_a_caller_without_100rel_gets_the_tariff_beside_the_sdp_of_the_200(lab):
    caller = Caller().answered().accept("INFO").request("BYE")
    sipp, _, record = call_from_sipp(lab, caller, PRICED_CALL)

    assert valid_tariffs(sipp, lab) == [("200 INVITE", TARIFF), ("INFO", ADD_ON)]
    answer = sipp.first("200 INVITE")
    assert answer.mime.get_content_type() == "multipart/mixed"
    [description] = answer.bodies("application/sdp")
    assert f"m=audio {20000 + 2 * record['circuit']} RTP/AVP 8" in description
    assert record["total"] == "0.85"


def test_a_caller_gets_the_whole_of_a_segmented_tariff(lab):
    steps = [f"0.9999{n} EUR for 36000s" for n in (1, 2, 3, 4)]
    other_steps = [f"0.8888{n} EUR for 36000s" for n in (1, 2, 3, 4)]
    scenario = f"""
        [[incoming.send]]
        [incoming.send.tariff]
        price = {steps}
        setup = "0.99999 EUR"
        attempt = "0.99999 EUR"
        time_zone = "UTC"
        band = [{{ from = "00:00", to = "12:00", price = {other_steps} }}]
    """
    caller = Caller(header=RELIABLE).prack(180).answered().request("BYE")
    sipp, exchange, _ = call_from_sipp(lab, caller, scenario)

    assert fields(exchange.capture, "isup.APM_slr", "isup.apm_segmentation_ind") == [["1"], ["0"]]
    [(name, found)] = valid_tariffs(sipp, lab)
    expected = [step.split()[0] for step in other_steps + steps] + ["0.99999"] * 4
    assert (name, sorted(amount for _, amount in found)) == ("180 INVITE", expected)


def test_a_busy_number_gives_486_with_its_cause(lab):
    sipp, _, record = call_from_sipp(
        lab, Caller().refused(486), "[incoming]\nreject = 17\ncon = true\nsend = []"
    )
    assert sipp.first("486 INVITE").mime["Reason"].startswith("Q.850;cause=17")
    assert pick(record, "total", "cause", "answer") == ("0", 17, None)


CALLEES = {
    "reliable 183": lambda: Callee().progress(183, sci(tariff(40, 7))).answer(sdp()),
    "multipart 180": lambda: Callee().progress(180, sdp(), sci(tariff(40, 7))).answer(),
    "multipart 200": lambda: Callee().answer(sdp(), sci(tariff(40, 7))),
    "early INFO": lambda: (
        Callee().progress(183, sdp()).request("INFO", sci(tariff(40, 7))).answer()
    ),
}


@pytest.mark.parametrize(
    ("place", "transport"), [*((place, "udp") for place in CALLEES), ("multipart 180", "tcp")]
)
def test_a_callees_tariff_and_add_on_reach_the_exchange(lab, place, transport):
    callee = CALLEES[place]().request("INFO", sci(add_on(150)))
    sipp, exchange, record = call_to_sipp(lab, callee, 2, transport)

    assert sipp.first("INVITE").start_line.startswith(f"INVITE sip:{CALLED}@")
    assert CALLING in sipp.first("INVITE").mime["P-Asserted-Identity"]
    assert pick(record, "total", "unit", "cause", "released_by") == ("1.97", "EUR", 16, "called")
    assert exchange.totals() == [("1.97", "EUR")]

    names = ["ChargingMessageType", "currencyFactor", "currencyScale", "currency"]
    names = [f"charging_ase.{name}" for name in [*names, "networkIdentification"]]
    rows = fields(exchange.capture, f"{FROM_GATEWAY} && isup", "isup.message_type", *names)
    crgt, aocrg, euro = "0", "1", "8"
    assert [row[1:] for row in rows if row[1]] == [
        [crgt, "40,7", "-2,-2", euro, "0.2.262.3.5"],
        # The gateway has learnt identification B from the first acknowledgement.
        [aocrg, "150", "-2", euro, "0.2.262.3.5,0.2.262.1.7"],
    ]
    answer = [row[0] in ("7", "9") for row in rows].index(True)
    assert [row[1] for row in rows[: answer + 1] if row[1]] == [crgt]


def test_wireshark_reassembles_the_largest_tariff_from_the_daemons_segments(lab):
    document = LARGEST.with_suffix(".xml").read_text().strip()
    callee = Callee().progress(183, sci(document)).answer(sdp())
    _, exchange, _ = call_to_sipp(lab, callee, 1)

    names = ["isup.APM_Sequence_ind", "isup.apm_segmentation_ind", "m3ua.parameter_length"]
    segments = fields(exchange.capture, f"{FROM_GATEWAY} && isup.APM_slr", *names)
    assert [row[:2] for row in segments] == [["1", "1"], ["0", "0"]]
    # Protocol Data has 16 octets where MTP3 has a routing label of 4.
    assert max(int(length) for row in segments for length in row[2].split(",")) - 12 <= 272
    names = ["currencyFactor", "currencyScale", "tariffDuration", "tariffSwitchoverTime"]
    shown = f"{FROM_GATEWAY} && {WHOLE}"
    [row] = fields(exchange.capture, shown, *(f"charging_ase.{name}" for name in names))
    assert [column.split(",") for column in row] == [
        ["999999"] * 12,
        (["-7"] * 5 + ["3"]) * 2,
        ["36000"] * 8,
        ["60"],
    ]


def test_an_unusable_info_gets_400_and_costs_nothing(lab):
    callee = Callee().answer(sdp(), sci(tariff(40, 7)))
    callee.request("INFO", sci(add_on(1_000_000)), status=400).request("INFO", sci(add_on(3)))
    sipp, exchange, record = call_to_sipp(lab, callee, 2)

    assert "currencyFactor" in sipp.first("400 INFO").mime["Warning"]
    assert [(record["total"], "EUR")] == exchange.totals() == [("0.5", "EUR")]


@pytest.mark.parametrize("ends", ["caller", "called"])
def test_a_caller_gets_advice_at_set_up_during_the_call_and_at_its_end(lab, ends):
    scenario = f"""
        [incoming]
        ring = 0.3
        hold = {600 if ends == "caller" else 4}
        [[incoming.send]]
        tariff = {{ price = "0.02 EUR per second", setup = "0.10 EUR" }}
    """
    caller = Caller(header=RELIABLE).prack(180).answered()
    caller = caller.pause(4000).request("BYE") if ends == "caller" else caller.accept("BYE")
    settings = {"peer": 'gets = "advice"', "charging": "advice_interval_ms = 1000"}
    sipp, _, record = call_from_sipp(lab, caller, scenario, takes_any_info=True, **settings)

    assert sipp.bodies(SCI) == []
    advice = {"aoc-s": [], "aoc-d": [], "aoc-e": []}
    for name, body in sipp.bodies(AOC):
        for kind in ElementTree.fromstring(body):
            assert {it.text for it in kind.iterfind(".//{*}currency-id")} == {"EUR"}
            sums = [Decimal(it.text) for it in kind.iterfind(".//{*}currency-amount")]
            advice[kind.tag.partition("}")[2]].append((name, sums))

    # Each started second is paid for.
    total = Decimal("0.10") + Decimal("0.02") * -(-record["duration_ms"] // 1000)
    assert Decimal(record["total"]) == total
    assert advice["aoc-s"][0] == ("180 INVITE", [Decimal("0.02"), Decimal("0.10")])
    subtotals = [amount for _, [amount] in advice["aoc-d"]]
    assert len(subtotals) >= 2 and subtotals == sorted(set(subtotals))
    assert Decimal("0.12") <= subtotals[0] and subtotals[-1] <= total
    assert advice["aoc-e"] == [("200 BYE" if ends == "caller" else "BYE", [total])]
