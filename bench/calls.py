"""The rows about calls. Every trial starts a fresh gateway or Kamailio."""

from __future__ import annotations

import json
import subprocess
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from pathlib import Path
from statistics import mean, median

from host import CORES, calmest, core_seconds, undisturbed
from report import ROOT, BenchError, Row, progress, resident_bytes
from rig import CIRCUITS, DEVICE_CORE, LOAD_CORE, Rig, Tally, Tools

Device = Callable[[], AbstractContextManager[Rig]]

LINGER = 35  # seconds until the last SIP transaction of a call is gone
UNTIL_TOLD = 900  # seconds: a hold that the benchmark ends


@dataclass(frozen=True)
class Trial:
    """Calls at one rate, and the share of the time that each core was busy."""

    rate: int
    tally: Tally
    device_busy: float
    load_busy: float

    @property
    def held(self) -> bool:
        return self.tally.completed == self.tally.placed and self.tally.lag < 1

    @property
    def is_load_bound(self) -> bool:
        return self.load_busy > max(0.9, self.device_busy)

    def __str__(self) -> str:
        return f"its core {self.device_busy:.0%} busy and the generator's {self.load_busy:.0%}"


def trial(device: Device, rate: int, seconds: int) -> Trial:
    cores = DEVICE_CORE + LOAD_CORE

    def measure() -> Trial:
        with device() as rig:
            started, before = time.monotonic(), [core_seconds(core)[0] for core in cores]
            load = rig.call(rate * seconds, rate, give_up=1)
            load.settled()
            took, after = time.monotonic() - started, [core_seconds(core)[0] for core in cores]
            busy = [min(1, max(0, 1 - (b - a) / took)) for a, b in zip(before, after, strict=True)]
            result = Trial(rate, load.result(), *busy)
        verdict = "held" if result.held else result.tally.first_fault or "the generator fell behind"
        progress(f"{rig.device.name}, {rate} calls/s for {seconds} s: {verdict}; {result}")
        return result

    return undisturbed(measure, lambda result: result.held)


def first_stamps(path: Path) -> dict[int, int]:
    """Each call's first time in a generator's file, in nanoseconds."""
    lines = reversed(path.read_text().splitlines())
    return {int(call): int(at) for call, at in map(str.split, lines)}


def delays(device: Device, rate: int, seconds: int) -> tuple[float, float]:
    """The median and the 99th percentile, in ms, from an add-on's sending to its INFO's arrival."""
    with device() as rig:
        tally = rig.call(rate * seconds, rate, info=1, stamps="received").result().checked()
        sent, received = first_stamps(rig.stamps()), first_stamps(rig.directory / "received")
    if not len(sent) == len(received) == tally.placed:
        raise BenchError(f"{tally.placed} calls had {len(sent)} add-ons and {len(received)} INFOs")
    waits = sorted((received[call] - at) / 1e6 for call, at in sent.items())
    typical, high = waits[len(waits) // 2], waits[len(waits) * 99 // 100]
    progress(f"{rig.device.name}, {rate} calls/s: {typical:.2f} ms, and {high:.2f} ms at 99 %")
    return typical, high


def thread_seconds(pid: int, name: str) -> list[float]:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    named = [task for task in tasks if (task / "comm").read_text().startswith(name)]
    return [int((task / "schedstat").read_text().split()[0]) / 1e9 for task in named]


class Calls:
    """`ceiling` is the most calls a second that any row but the overload offers."""

    def __init__(self, binary: Path, work: Path, quick: bool, ceiling: int) -> None:
        if len(CORES) < 2:
            raise BenchError("the rows about calls need two cores")
        self.tools, self.quick, self.ceiling = Tools(binary, work), quick, ceiling

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def pace(self, rate: int) -> int:
        return min(rate, self.ceiling)

    def highest(self, device: Device) -> Trial:
        """Doubles the rate and bisects in short trials, and then steps down until it holds."""
        good, bad, rate = 0, self.ceiling + 1, self.pace(4000)
        while rate > good * (1.2 if self.quick else 1.04) or good < rate == self.ceiling:
            short = trial(device, rate, self.size(6, 2))
            # A short trial can end before a growing queue has failed a call.
            is_good = short.held and short.tally.slowest_answer < 1
            good, bad = (rate, bad) if is_good else (good, rate)
            rate = self.pace(2 * good) if bad > self.ceiling else (good + bad) // 2
        for step in (1, 0.95, 0.9, 0.8, 0.7, 0.55, 0.4) if good else ():
            if (result := trial(device, max(1, round(good * step)), self.size(90, 4))).held:
                return result
        raise BenchError("no rate was held without a failed call")

    @cached_property
    def ours(self) -> Trial:
        return self.highest(self.tools.gateway)

    @cached_property
    def theirs(self) -> Trial:
        return self.highest(self.tools.kamailio)

    def cpu(self) -> list[Row]:
        rate, rounds = self.pace(1000), self.size(6, 1)
        calls = rate * self.size(5, 2)
        with (
            self.tools.gateway() as gateway,
            self.tools.kamailio(tuned=False) as plain,
            self.tools.kamailio() as tuned,
        ):
            rigs = gateway, plain, tuned

            # A virtual machine's speed drifts, so they take short turns.
            def take_turns() -> list[float]:
                before = [rig.cpu() for rig in rigs]
                for rig in rigs:
                    rig.sipp(calls, rate)
                used = [rig.cpu() - was for rig, was in zip(rigs, before, strict=True)]
                costs = [seconds / calls * 1e6 for seconds in used]
                progress("µs a call: {:.0f}; Kamailio {:.0f}, and tuned {:.0f}".format(*costs))
                return costs

            # After these, as many earlier calls expire in a round as are begun in it.
            for _ in range(self.size(2, 1)):
                take_turns()
            ours, *peers = map(mean, zip(*calmest(take_turns, rounds), strict=True))
        return [
            Row(
                f"CPU for a whole call, beside Kamailio {how}",
                f"{ours:.0f} µs",
                f"Kamailio: {theirs:.0f} µs",
                f"{ours / theirs:.2f} of its CPU",
                "a third or less",
                3 * ours <= theirs,
                f"{rounds * calls:,} calls from SIPp at {rate:,} a second, in {rounds} turns. "
                "User and system time of all processes and threads, between turns too.",
            )
            for how, theirs in zip(("with its defaults", "tuned"), peers, strict=True)
        ]

    def rate(self) -> list[Row]:
        ours, theirs = self.ours, self.theirs
        notes, is_bound = [], []
        for name, result in (("tariffgate", ours), ("Kamailio", theirs)):
            limit = "the load generator" if result.is_load_bound else ""
            limit = "--ceiling" if result.rate == self.ceiling else limit
            notes.append(f"{name} had {result}" + (f", so {limit} is the limit." if limit else "."))
            is_bound.append(bool(limit))
        met = ours.rate >= 2 * theirs.rate
        return [
            Row(
                f"Highest rate held for {self.size(90, 4)} s on one core",
                f"{ours.rate:,} calls/s",
                f"Kamailio: {theirs.rate:,} calls/s",
                f"{ours.rate / theirs.rate:.2f} times its rate",
                "twice",
                None if is_bound[met] else met,
                "No call may be refused, or wait 3.5 s for a response. " + " ".join(notes),
            )
        ]

    def delay(self) -> list[Row]:
        seconds, our_rate, their_rate = self.size(20, 3), self.ours.rate // 2, self.theirs.rate // 2
        kamailio = partial(self.tools.kamailio, add_on=True)
        gateway = partial(self.tools.gateway, add_on=True, timed=True)
        turns: list[tuple[Device, int]] = [
            (kamailio, their_rate),
            (gateway, our_rate),
            (gateway, their_rate),
        ]
        # A tail is easily spoilt, so they take turns, and each has its middle result counted.
        rounds = [
            [undisturbed(partial(delays, device, rate, seconds)) for device, rate in turns]
            for _ in range(self.size(3, 1))
        ]
        (their_median, theirs), *middles = (
            sorted(results, key=lambda result: result[1])[len(results) // 2]
            for results in zip(*rounds, strict=True)
        )
        rows = []
        for whose, rate, (our_median, ours) in zip(
            ("its own", "Kamailio's"), (our_rate, their_rate), middles, strict=True
        ):
            rows.append(
                Row(
                    f"Delay from ISUP to INFO, 99th percentile, at half {whose} highest rate",
                    f"{ours:.2f} ms at {rate:,} calls/s",
                    f"Kamailio: {theirs:.2f} ms at {their_rate:,} calls/s",
                    f"{ours / theirs:.2f} of its delay",
                    "no higher",
                    ours <= theirs,
                    "From the sending of each call's APM, or INFO, to the caller's reading the "
                    f"INFO. The medians are {our_median:.2f} and {their_median:.2f} ms.",
                )
            )
        return rows

    def holding(self, calls: int) -> tuple[int, int, float]:
        """The memory before and with so many calls held, and the µs that a further call takes."""
        rate = self.pace(1000)
        further = rate * self.size(15, 3)
        with self.tools.gateway(trunks=self.size(27, 4)) as rig:
            empty = resident_bytes(rig.device.pid)
            held = rig.call(calls, self.pace(2500), hold=UNTIL_TOLD)
            held.settled()
            time.sleep(self.size(LINGER, 1))
            full, before = resident_bytes(rig.device.pid), rig.cpu()
            rig.call(further, rate).result().checked()
            cost = (rig.cpu() - before) / further * 1e6
            held.finish()
            held.result().checked()
            priced = sum(record["unit"] == "EUR" for record in rig.records())
        if priced != calls + further:
            raise BenchError(f"{calls + further} calls left {priced} records with a price")
        return empty, full, cost

    def held(self) -> list[Row]:
        many = self.size(100_000, self.pace(2500) * 4)
        few = many // 10
        (_, little, cheap), (empty, much, dear) = self.holding(few), self.holding(many)
        return [
            Row(
                f"Memory with {many:,} calls held",
                f"{much / 1e6:.0f} MB",
                f"{few:,} held: {little / 1e6:.0f} MB",
                f"{much / many / 1000:.2f} kB a call",
                "at most 8 kB",
                None if self.quick else much <= 8000 * many,
                f"All resident memory, of which {empty / 1e6:.0f} MB is there before the first "
                "call. Each call is answered, and has a tariff running.",
            ),
            Row(
                f"CPU for a call with {many:,} others held",
                f"{dear:.0f} µs",
                f"{few:,} held: {cheap:.0f} µs",
                f"{dear / cheap - 1:+.0%}",
                "within 20 %",
                dear <= 1.2 * cheap,
            ),
        ]

    def overload(self) -> list[Row]:
        rate, seconds = self.ours.rate, self.size(20, 3)
        with self.tools.gateway() as rig:
            standing = rig.call(self.pace(1000), self.pace(1000), hold=UNTIL_TOLD)
            standing.settled()
            flood = rig.call(3 * rate * seconds, 3 * rate).result()
            after = rig.call(rate // 2 * self.size(5, 2), rate // 2).result()
            standing.finish()
            stood = standing.result()
        offered, carried = flood.placed / flood.placing, flood.completed / flood.placing
        dropped = flood.dropped + stood.placed - stood.completed
        is_clean = flood.failed == dropped == 0 and after.completed == after.placed
        is_reached = offered >= 2.9 * rate and flood.refused > 0
        return [
            Row(
                "Overload at three times the highest rate",
                f"{carried:,.0f} of {offered:,.0f} calls/s complete",
                f"the highest rate: {rate:,} calls/s",
                f"{carried / rate:.0%}; {flood.failed} failed, {dropped} dropped",
                "80 %; none, none; recovers",
                is_clean and (carried >= 0.8 * rate if is_reached else None),
                f"In {seconds} s, {flood.refused:,} calls were refused with 503, and "
                f"{stood.placed:,} earlier calls were being held. Straight afterwards, "
                f"{after.completed:,} of {after.placed:,} calls at half the highest rate completed."
                + ("" if is_reached else " The load generator did not reach that overload.")
                + (f" First fault: {flood.first_fault}." if flood.failed or flood.dropped else ""),
            )
        ]

    def soak(self) -> list[Row]:
        rate, seconds = self.pace(1000), self.size(600, 10)
        # The price does not depend on anyone's clock, so the totals must be equal.
        with self.tools.gateway(add_on=True, tariff="0.25 EUR once", trunks=1) as rig:
            load, memory = rig.call(rate * seconds, rate, info=1), []
            for _ in range(100):
                time.sleep(seconds / 100)
                memory.append(resident_bytes(rig.device.pid) / 1e6)
            soaked = load.result()
            # A circuit that is not back at either end cannot carry one of these calls.
            filling = rig.call(CIRCUITS, rate, hold=UNTIL_TOLD, info=1)
            filling.settled()
            filling.finish()
            filled = filling.result()
            totals = [Decimal(record["total"]) for record in rig.records()]
        calls = soaked.completed + filled.completed
        told = Decimal(soaked.amount + filled.amount).scaleb(-7)
        early, late = median(memory[20:30]), median(memory[90:])
        return [
            Row(
                f"Soak of {seconds} s at {rate:,} calls/s: memory",
                f"{late:.1f} MB in the last tenth",
                f"{early:.1f} MB in the third tenth",
                f"{late / early - 1:+.1%}",
                "flat, within 5 %",
                None if self.quick else late <= 1.05 * early,
            ),
            Row(
                "Soak: circuits that carry a call at once afterwards",
                f"{filled.completed:,}",
                f"the trunk: {CIRCUITS:,}",
                f"{CIRCUITS - filled.completed} missing",
                "all",
                filled.completed == CIRCUITS,
            ),
            Row(
                "Soak: records",
                f"{len(totals):,} for {sum(totals):,.2f} EUR",
                f"the generator: {calls:,} for {told:,.2f} EUR",
                f"{soaked.placed - soaked.completed} calls lost",
                "equal",
                (len(totals), sum(totals)) == (calls, told) and soaked.completed == soaked.placed,
                "The generator adds up the amounts in the SIP bodies that it gets."
                + (f" First fault: {soaked.first_fault}." if soaked.first_fault else ""),
            ),
        ]

    def threads(self) -> list[Row]:
        command = ["cargo", "bench", "--locked", "-p", "tariffgate", "--bench", "engine", "--"]
        command.append(str(self.size(100_000, 10_000)))
        output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        trials = sorted(map(json.loads, output.splitlines()), key=lambda it: it["seconds"])
        one, two = (next(it for it in trials if it["threads"] == count) for count in (1, 2))
        inside = [it["seconds_in_engine"] / it["calls"] * 1e6 for it in (one, two)]
        return [
            Row(
                "One engine, driven by two threads",
                f"{two['calls'] / two['seconds']:,.0f} calls/s",
                f"one thread: {one['calls'] / one['seconds']:,.0f} calls/s",
                f"{one['seconds'] / two['seconds']:.2f} times",
                "not serialised: 1.5 times",
                one["seconds"] >= 1.5 * two["seconds"],
                "With records but without sockets; the best of three trials. A call spends "
                f"{inside[0]:.0f} µs in the engine with one thread and {inside[1]:.0f} µs with "
                "two, waits for locks included.",
            )
        ]

    def workers(self) -> list[Row]:
        rate = self.pace(3000)
        with self.tools.gateway(workers=2) as rig:
            tally = rig.call(rate * self.size(15, 3), rate).result().checked()
            used, cost = thread_seconds(rig.device.pid, "tokio"), rig.cpu() / tally.placed * 1e6
        less, more = (seconds / sum(used) for seconds in sorted(used)[-2:])
        return [
            Row(
                "The daemon with `workers = 2`",
                f"{cost:.0f} µs a call at {rate:,} calls/s",
                "",
                f"its threads do {more:.0%} and {less:.0%}",
                "each a third or more",
                less >= 1 / 3,
                "No process is pinned here, so the workers share the cores with the generator.",
            )
        ]
