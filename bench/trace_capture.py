"""`trace --json` beside tshark extracting the same fields from one generated capture."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from decimal import Decimal
from pathlib import Path
from statistics import mean

from report import BenchError, Row, Usage, measure, progress
from traffic import Call, write_capture

SEED = 183058
MB = 10**6
RUNS = 3  # of `trace`, before tshark's and again after it
TARGET, MOST_BYTES = 10, 200 * MB

# What `trace` reads: who called whom and when, each message's name, and the tariffs.
FIELDS = [
    "sip.Call-ID",
    "xml.cdata",
    "charging_ase.currencyFactor",
    "charging_ase.currencyScale",
    "charging_ase.tariffDuration",
    "charging_ase.currency",
    "charging_ase.networkIdentification",
    "charging_ase.referenceID",
    "charging_ase.acknowledgementIndicators",
    "frame.number",
    "frame.time_epoch",
    "ip.src",
    "ip.dst",
    "sip.CSeq.method",
    "sip.Status-Code",
    "sip.from.user",
    "sip.to.user",
    "m3ua.protocol_data_opc",
    "m3ua.protocol_data_dpc",
    "isup.cic",
    "isup.message_type",
    "isup.called",
    "isup.calling",
    "isup.cause_indicator",
]
# One pass, no name look-ups, and none of the analysis that these fields can do without.
TSHARK = ["tshark", "-n", "-o", "sctp.tsn_analysis:FALSE", "-o", "sdp.establish_conversation:FALSE"]


def run(binary: Path, work: Path, quick: bool) -> list[Row]:
    work = work / "trace"
    work.mkdir(parents=True, exist_ok=True)
    capture, output = work / "calls.pcap", work / "output"
    progress("writing the capture")
    calls = write_capture(capture, (10 if quick else 500) * MB, SEED)
    size = capture.stat().st_size

    def trace() -> Usage:
        progress(f"tracing {len(calls)} calls")
        # The status is 1 because some of the calls have a fault to find.
        usage = measure([binary, "trace", "--json", capture], stdout=output, statuses=(1,))
        check_trace(output, calls)
        return usage

    # A virtual machine's speed drifts, so the short runs lie on both sides of the long one.
    runs = [trace() for _ in range(RUNS)]
    progress("reading the capture with tshark")
    fields = [word for name in FIELDS for word in ("-e", name)]
    peer = measure([*TSHARK, "-r", capture, "-T", "fields", *fields], stdout=output, timeout=3600)
    check_tshark(output, calls)
    runs += [trace() for _ in range(RUNS)]
    capture.unlink()
    output.unlink()

    cpu, peak = mean(run.cpu for run in runs), max(run.peak_bytes for run in runs)
    ratio = peer.cpu / cpu
    row = Row(
        work=f"`trace --json`, {size / MB:.0f} MB, {len(calls):,} calls",
        ours=f"{cpu:.2f} s of CPU, {peak / MB:.0f} MB",
        peer=f"tshark: {peer.cpu:.1f} s, {peer.peak_bytes / MB:.0f} MB",
        result=f"{ratio:.1f} times its speed",
        target=f"{TARGET} times, in under {MOST_BYTES // MB} MB",
        met=ratio >= TARGET and peak < MOST_BYTES,
        note="The capture is all signalling. tshark only prints the fields; `trace` also pairs, "
        f"meters and compares the legs. Its time is the mean of {len(runs)} runs.",
    )
    return [row]


def check_trace(output: Path, calls: list[Call]) -> None:
    """Each call is there once, with both legs, its cost, and a finding only if it has a fault."""
    expected = {call.call_id: call for call in calls}
    with output.open() as lines:
        for found in map(json.loads, lines):
            legs = {leg["protocol"]: leg for leg in found["legs"]}
            call = expected.pop(legs.get("sip", {}).get("call_id"), None)
            if (
                call is None
                or sorted(leg["protocol"] for leg in found["legs"]) != ["isup", "sip"]
                or Decimal(found["total"]) != call.total
                or [it["kind"] for it in found["findings"]] != ["tariff-differs"] * call.is_faulty
                or not (call.is_faulty or Decimal(legs["sip"]["total"]) == call.total)
            ):
                raise BenchError(f"trace is wrong about {call}: {found}")
    if expected:
        raise BenchError(f"trace missed {len(expected)} calls")


def check_tshark(output: Path, calls: list[Call]) -> None:
    """It has decoded each tariff, both in XML and in BER."""
    in_xml: defaultdict[str, set[str]] = defaultdict(set)
    in_ber: Counter[int] = Counter()
    with output.open() as lines:
        for line in lines:
            call_id, texts, factors, _ = line.split("\t", 3)
            if texts:
                in_xml[call_id].update(texts.split(","))
            if factors:
                in_ber.update(map(int, factors.split(",")))
    if in_ber != Counter(factor for call in calls for factor in call.factors):
        raise BenchError("tshark did not give the amounts that ISUP carried")
    if not all(in_xml[call.call_id].issuperset(map(str, call.factors)) for call in calls):
        raise BenchError("tshark did not give the amounts that SIP carried")
