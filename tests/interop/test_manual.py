"""The transcripts of the concepts page and the walk-throughs, on the ports of gateway.toml."""

import re
import shlex

import pytest
from support.shell import ROOT, run_script

CONCEPTS = (ROOT / "docs/concepts.md").read_text()
WALKTHROUGHS = (ROOT / "docs/walkthroughs.md").read_text().split("\n## ")[1:]
PAIR = ROOT / "tests/vectors/pairs/currency-per-second"

# What differs from run to run: times, durations and call ids.
VARYING = re.compile(
    r"(\d{4}-\d\d-\d\dT)?\d\d:\d\d:\d\d(\.\d+)?Z?|(?<=released after ).*|(?<=^Call )[0-9a-f-]+",
    re.MULTILINE,
)


def steady_lines(transcript):
    return VARYING.sub("*", transcript).rstrip().splitlines()


def check_transcripts(text, folder):
    """Runs the commands of the `console` blocks in one shell. Each must print what is shown."""
    shown = "".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL))
    commands = re.findall(r"^\$ (.*)", shown, re.MULTILINE)
    assert commands
    script = "".join(f"echo {shlex.quote(f'$ {command}')}\n{command}\n" for command in commands)
    assert steady_lines(run_script(script, folder)) == steady_lines(shown)


@pytest.mark.parametrize("number", [0, 1], ids=["sip-caller", "sip-service"])
def test_a_walkthrough_goes_as_shown(number, tmp_path):
    assert len(WALKTHROUGHS) == 2
    check_transcripts(WALKTHROUGHS[number], tmp_path)


def test_the_concepts_page_shows_real_output(tmp_path):
    check_transcripts(CONCEPTS, tmp_path)


def test_the_concepts_page_takes_apart_the_same_ber_as_it_shows_in_xml():
    [listing] = re.findall(r"```text\n(.*?)```", CONCEPTS, re.DOTALL)
    fields = re.findall(r"^ *((?:[0-9A-F]{2} )+) +(\w+)", listing, re.MULTILINE)
    octets = bytes.fromhex("".join(octets for octets, _ in fields))
    assert octets == bytes.fromhex(PAIR.with_suffix(".hex").read_text())
    # In BER, the two control indicators are bits of one field.
    outside = {"messageType", "immediateChangeOfActuallyAppliedTariff", "delayUntilStart"}
    elements = re.findall(r"<(\w+)", PAIR.with_suffix(".xml").read_text())
    assert [name for _, name in fields] == [name for name in elements if name not in outside]
