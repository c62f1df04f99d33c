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


def test_a_call_goes_through_the_example_gateway(tmp_path):
    """It uses the ports that gateway.toml names, as a new user would."""
    [block] = [block for block in BLOCKS if not block.startswith("cargo")]
    output = run_script(block, tmp_path)
    # 0.10 to connect, and 0.0025 for each of the four seconds begun; five on a slow machine.
    assert re.search(r"^Total: 0\.11(25)? EUR", output, re.MULTILINE), output
