"""xmllint validates the XML that `convert` writes against the schema named by SCI_SCHEMA."""

import json
import random

import pytest
from support.tools import TESTS, output, tariffgate, validate

MESSAGES = sorted([*TESTS.glob("golden/*.hex"), *TESTS.glob("vectors/pairs/*.hex")])


def convert(text, *arguments):
    return output(tariffgate(), "convert", "--to", "xml", *arguments, text=text)


def random_message(rng):
    in_pulses = rng.random() < 0.5

    def maybe(make):
        return make() if rng.random() < 0.5 else None

    def charge():
        if in_pulses:
            return rng.randint(0, 255)
        return {"factor": rng.randint(0, 999999), "scale": rng.randint(-7, 3)}

    def subtariff():
        duration = {"duration_s": rng.randint(1, 36000)}
        if in_pulses:
            return duration | {"units": charge(), "interval_ms": 50 * rng.randint(4, 36000)}
        return duration | {"amount": charge(), "one_time": rng.random() < 0.5}

    def tariff():
        return {
            "subtariffs": [subtariff() for _ in range(rng.randint(0, 4))],
            "non_cyclic": rng.random() < 0.5,
            "attempt_charge": maybe(charge),
            "setup_charge": maybe(charge),
        }

    def reference():
        arcs = ".".join(str(rng.getrandbits(rng.randint(1, 32))) for _ in range(3))
        return {"network": f"0.2.{arcs}", "id": rng.getrandbits(32)}

    current = maybe(tariff)
    switch = {"next": tariff(), "time": f"{rng.randint(1, 23):02}:{rng.choice([0, 15, 30, 45]):02}"}
    tariffs = {"current": current, "switch": maybe(lambda: switch) if current else switch}
    kind, content = rng.choice([("tariff", tariffs), ("add_on", charge())])
    fields = {
        "charge": {"pulse" if in_pulses else "currency": content},
        "origination": reference(),
        "destination": maybe(reference),
        "currency": str(rng.randint(0, 27)),
    }
    return json.dumps({kind: fields})


@pytest.mark.parametrize("layout", [[], ["--compact"]], ids=["indented", "compact"])
def test_golden_messages_give_valid_xml(layout, tmp_path):
    assert len(MESSAGES) > 80
    valid, report = validate([convert(path.read_text(), *layout) for path in MESSAGES], tmp_path)
    assert valid == len(MESSAGES), report


def test_random_messages_give_valid_xml(tmp_path):
    rng = random.Random(183058)
    lines = "\n".join(random_message(rng) for _ in range(500))
    valid, report = validate(convert(lines, "--lines").splitlines(), tmp_path)
    assert valid == 500, report


def test_the_schema_refuses_a_wrong_document(tmp_path):
    document = convert((TESTS / "golden/range-scale-3.hex").read_text())
    valid, report = validate([document.replace(">3<", ">4<")], tmp_path)
    assert valid == 0
    assert "currencyScale" in report
