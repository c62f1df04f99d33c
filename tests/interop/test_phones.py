"""Real softphones call a number that has a tariff and an add-on, and then hang up."""

import json
import subprocess
import sys

import pytest
from support.lab import TIMEOUT, pick
from support.shell import LOOPBACK_ONLY
from support.tools import INTEROP, output, tariffgate

DELIVERED = ("delivered", None)


def refused(status):
    return ("not_delivered", status)


@pytest.mark.parametrize(
    ("phone", "settings", "outcomes"),
    [
        # These two have 100rel, and so get the tariff in a 183.
        ("pjsua2", "", [DELIVERED, refused(500)]),
        ("sofia", "", [DELIVERED, DELIVERED]),
        ("baresip", "", [refused(488), refused(488)]),
        ("linphone", "", [DELIVERED, DELIVERED]),
        # It has 100rel too, but cancels its call if an 18x has any body but SDP.
        ("twinkle", 'reliable_provisionals = "off"', [refused(415), refused(415)]),
    ],
    ids=["pjsua2", "sofia", "baresip", "linphone", "twinkle"],
)
def test_a_phone_keeps_a_tariffed_call_and_is_charged_for_it(phone, settings, outcomes, tmp_path):
    call = [sys.executable, "-m", "support.phones", tmp_path, phone]
    peer = f"multipart = false\n{settings}"
    subprocess.run([*LOOPBACK_ONLY, *call, peer], cwd=INTEROP, check=True, timeout=10 * TIMEOUT)

    record = json.loads((tmp_path / "record.json").read_text())
    assert pick(record, "total", "unit", "cause", "released_by") == ("0.85", "EUR", 16, "caller")
    found = [(it["outcome"], it.get("status")) for it in record["events"] if "outcome" in it]
    assert [it for it in found if it[0] != "acknowledged"] == outcomes
    assert "Total: 0.85 EUR" in output(tariffgate(), "rate", *tmp_path.glob("*-records/*.jsonl"))
