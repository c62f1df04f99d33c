"""The README's `sh` blocks. Its transcripts are run by tests/daemon/readme.rs."""

import re

from support.shell import ROOT, run_script

BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)


def test_ci_runs_each_cargo_command():
    scripts = (ROOT / ".ci/run").read_text() + (ROOT / "packaging/check").read_text()
    scripts = scripts.replace(' --profile "$profile"', "")
    commands = [
        line for block in BLOCKS if block.startswith("cargo") for line in block.splitlines()
    ]
    assert commands
    for command in commands:
        assert re.search(rf"^\s*{re.escape(command)}( |$)", scripts, re.MULTILINE), command


def test_a_softphone_calls_through_the_example_gateway(tmp_path):
    """It uses the ports that gateway.toml names, as a new user would."""
    [block] = [block for block in BLOCKS if not block.startswith("cargo")]
    output = run_script(block, tmp_path)
    assert "multipart = false" in block
    assert "Call established" in output, output
    # 0.10 to connect, 1.99 for the minute that is begun, and an add-on of 0.50.
    assert re.search(r"^Total: 2\.59 EUR", output, re.MULTILINE), output
