"""The M3UA links on kernel SCTP: against osmo-stp, and as tshark reads them.

The scenarios are the ignored tests of tests/transports/m3ua/sctp.rs. They run under with-sctp
even where the host has SCTP, as they use fixed ports and change routes.
"""

import json
from pathlib import Path

import pytest
from support.tools import INTEROP, TESTS, fields, output

# Arguments: the capture file, then the command whose traffic it is to hold.
CAPTURED = """
capture=$1; shift
dumpcap -q -i lo -f sctp -B 32 -w "$capture" & dumpcap=$!
until [ -s "$capture" ]; do kill -0 "$dumpcap" || exit 1; sleep 0.1; done
"$@"; status=$?
sleep 1; kill "$dumpcap"; wait "$dumpcap"
exit "$status"
"""


@pytest.fixture(scope="module")
def capture(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Runs the scenarios, which must all pass, and gives their traffic."""
    build = "cargo test --workspace --test gateway --no-run --message-format=json"
    built = output(*build.split(), "--manifest-path", TESTS.parent / "Cargo.toml", seconds=3600)
    messages = [json.loads(line) for line in built.splitlines()]
    (tests,) = (
        message["executable"]
        for message in messages
        if message.get("executable") and message["target"]["name"] == "gateway"
    )
    path = tmp_path_factory.mktemp("sctp") / "links.pcapng"
    scenarios = [tests, "--include-ignored", "--test-threads=1", "transports::m3ua::sctp"]
    guest = ["env", "WITH_SCTP_SECONDS=300", INTEROP / "with-sctp"]
    report = output(*guest, "bash", "-c", CAPTURED, "bash", path, *scenarios, seconds=330)
    assert "5 passed" in report, report
    return path


def values(capture: Path, shown: str, *names: str) -> set[tuple[str, ...]]:
    """The values that the fields take together, in each chunk of the packets shown."""
    return {
        chunk
        for row in fields(capture, shown, *names)
        for chunk in zip(*(column.split(",") for column in row), strict=True)
    }


TO_STP = "sctp.dstport == 2905"


def test_all_data_is_marked_as_m3ua_and_well_formed(capture):
    assert values(capture, "sctp.data_tsn_raw", "sctp.data_payload_proto_id") == {("3",)}
    assert values(capture, "_ws.malformed", "frame.number") == set()


def test_osmo_stp_gets_the_whole_procedure_and_refuses_nothing(capture):
    sent = values(capture, f"{TO_STP} && m3ua", "m3ua.message_class", "m3ua.message_type")
    # DATA, DAUD, ASPUP, ASPDN, ASPAC and ASPIA.
    assert {".".join(kind) for kind in sent} >= {
        "1.1",
        "2.3",
        "3.1",
        "3.2",
        "4.1",
        "4.2",
    }
    assert values(capture, "m3ua.error_code", "m3ua.error_code") == set()


def test_each_sls_has_its_own_stream(capture):
    only_data = f"{TO_STP} && m3ua && all m3ua.message_class == 1"
    found = values(capture, only_data, "isup.cic", "m3ua.protocol_data_sls", "sctp.data_sid")
    assert {(int(cic), int(sls), int(stream, 0)) for cic, sls, stream in found} == {
        (16 + sls, sls, sls + 1) for sls in range(16)
    }


def test_init_offers_both_local_addresses(capture):
    offered = values(capture, f"{TO_STP} && sctp.chunk_type == 1", "sctp.parameter_ipv4_address")
    assert offered == {("127.0.0.1",), ("127.0.0.3",)}


def test_messages_took_the_second_path_once_the_first_was_cut(capture):
    paths = values(capture, "isup && ip.dst in {127.0.1.1, 127.0.2.1}", "ip.dst")
    assert paths == {("127.0.1.1",), ("127.0.2.1",)}
