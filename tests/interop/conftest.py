"""What all the interoperability tests share."""

import pytest

pytest.register_assert_rewrite("support")

from support.lab import Lab


@pytest.fixture
def lab(tmp_path):
    """Starts a test's programs, and ends them. Their output is shown if the test fails."""
    with Lab(tmp_path) as lab:
        yield lab


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    """A check that did not run has not passed."""
    report = (yield).get_result()
    if report.skipped:
        report.outcome = "failed"
        report.longrepr = f"an interoperability test may not be skipped: {report.longrepr}"
