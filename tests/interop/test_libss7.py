"""Calls, resets and blocking between the daemon and libss7, the ISUP stack of Asterisk."""

import pytest
from support.bridge import Bridge
from support.lab import Gateway, circuits, json_lines, pick
from support.sipp import CALLED, CALLING, Callee, Caller, Sipp, sdp
from support.tools import INTEROP, output

NATIONAL, RESTRICTED, NETWORK_PROVIDED, ORDINARY, AUDIO = 3, 1, 3, 10, 3


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    path = tmp_path_factory.mktemp("libss7") / "exchange"
    flags = ["-std=gnu2x", "-Wall", "-Wextra", "-Werror"]
    output("gcc", *flags, "-o", path, INTEROP / "support/libss7_exchange.c", "-lss7")
    return path


class Network:
    """libss7, the daemon and the port of its SIP peer, once the circuits have been reset."""

    def __init__(self, lab, binary):
        self.lab, self.port, self.seen = lab, lab.port(), 0
        bridge = Bridge()
        bridge.start()
        with bridge.far_end as link:
            self.libss7 = lab.start("libss7", binary, link.fileno(), keep=[link.fileno()])
        self.expect("UP")
        self.gateway = Gateway(lab, circuits(bridge.port), self.port).wait_until_ready()
        self.resets = [pick(self.expect("GRS"), "cic", "last") for _ in range(2)]

    def send(self, *order):
        self.libss7.process.stdin.write(f"{' '.join(map(str, order))}\n".encode())
        self.libss7.process.stdin.flush()

    def unread(self):
        return json_lines(self.libss7.log)[self.seen :]

    def expect(self, name, **values):
        """The next event of libss7, which must be this one."""
        event = self.libss7.until(name, self.unread)[0]
        self.seen += 1
        assert event == event | values | {"event": name}
        return event

    def dial(self, caller):
        return Sipp(self.lab, caller, self.port, self.gateway.port)

    def answered_call(self, cic):
        """A call from libss7, whose callee expects a BYE."""
        sipp = Sipp(self.lab, Callee().answer(sdp()).accept("BYE"), self.port)
        self.send("IAM", cic)
        self.expect("CON", cic=cic)
        return sipp

    def circuit_of_next_call(self):
        sipp = self.dial(Caller().refused(486))
        cic = self.expect("IAM")["cic"]
        self.send("REL", cic, 17)
        self.expect("RLC", cic=cic)
        sipp.finish()
        return cic


@pytest.fixture
def network(lab, binary):
    network = Network(lab, binary)
    yield network
    assert "objection" not in network.libss7.text()
    assert network.unread() == []


def test_a_call_to_libss7(network):
    assert sorted(network.resets) == [(1, 15), (17, 31)]
    sipp = network.dial(Caller().answered().request("BYE"))
    # libss7 writes ST as "#".
    iam = network.expect("IAM", called="9001234567#", called_nature=NATIONAL, continuity=0)
    assert pick(iam, "calling", "calling_nature", "presentation") == ("301234567", NATIONAL, 0)
    assert pick(iam, "screening", "category", "medium") == (NETWORK_PROVIDED, ORDINARY, AUDIO)
    # The lower point code controls the odd circuits.
    cic = iam["cic"]
    assert cic % 2 == 1
    network.send("ACM", cic)
    network.send("CPG", cic)
    sipp.first("180 INVITE")
    network.send("ANM", cic)
    network.expect("REL", cic=cic, cause=16)
    sipp.finish()
    [record] = network.gateway.records(1)
    assert pick(record, "circuit", "cause", "released_by") == (cic, 16, "caller")


def test_privacy_and_diversion_reach_libss7(network):
    header = "Privacy: id\nDiversion: <tel:+49405550100>;reason=user-busy;counter=2"
    sipp = network.dial(Caller(header=header).answered().accept("BYE"))
    iam = network.expect("IAM", calling="301234567", presentation=RESTRICTED)
    assert pick(iam, "redirecting", "reason", "diversions") == ("405550100", 1, 2)
    network.send("CON", iam["cic"])
    sipp.first("200 INVITE")
    network.send("REL", iam["cic"], 16)
    network.expect("RLC", cic=iam["cic"])
    assert sipp.finish().first("BYE").mime["Reason"].startswith("Q.850;cause=16")


@pytest.mark.parametrize("withheld", [False, True])
def test_a_call_from_libss7(network, withheld):
    callee = Callee().progress(180).answer(sdp()).accept("BYE")
    sipp = Sipp(network.lab, callee, network.port)
    network.send("IAM", 4, int(withheld))
    network.expect("ACM", cic=4, status=1)
    network.expect("ANM", cic=4)
    network.send("REL", 4, 16)
    network.expect("RLC", cic=4)
    invite = sipp.finish().first("INVITE")
    assert invite.start_line.startswith(f"INVITE sip:{CALLED}@")
    assert CALLING in invite.mime["P-Asserted-Identity"]
    assert (CALLING in invite.mime["From"]) != withheld
    assert ("id" in invite.mime.get("Privacy", "")) == withheld
    assert "m=audio 20008 " in invite.bodies("application/sdp")[0]
    [record] = network.gateway.records(1)
    assert pick(record, "circuit", "cause", "calling_withheld") == (4, 16, withheld)


def test_a_refusal_reaches_libss7_with_its_cause(network):
    sipp = Sipp(network.lab, Callee().answer(status=404), network.port)
    network.send("IAM", 2)
    network.expect("REL", cic=2, cause=1)
    sipp.finish()


@pytest.mark.parametrize(
    ("order", "reply", "values"),
    [
        (("RSC", 6), "RLC", {"cic": 6}),
        (("GRS", 1, 15), "GRA", {"cic": 1, "last": 15, "status": "0" * 15}),
        (("CGB-hardware", 5, 7), "CGBA", {"cic": 5, "last": 7, "type": 1, "status": "111"}),
    ],
    ids=["RSC", "GRS", "CGB"],
)
def test_a_reset_or_a_hardware_failure_clears_a_call(network, order, reply, values):
    sipp = network.answered_call(6)
    network.send(*order)
    network.expect(reply, **values)
    sipp.finish()
    assert [record["circuit"] for record in network.gateway.records(1)] == [6]


def test_circuits_that_libss7_blocks_get_no_calls(network):
    for first, last in [(1, 15), (17, 30)]:
        network.send("CGB", first, last)
        network.expect("CGBA", cic=first, last=last, type=0, status="1" * (last - first + 1))
    assert network.circuit_of_next_call() == 31
    network.send("BLO", 31)
    network.expect("BLA", cic=31)
    network.dial(Caller().refused(503)).finish()
    network.send("UBL", 8)
    network.expect("UBA", cic=8)
    assert network.circuit_of_next_call() == 8
    network.send("CGU", 20, 22)
    network.expect("CGUA", cic=20, last=22, status="111")
    assert network.circuit_of_next_call() == 21


def test_libss7_takes_our_blocking(network):
    network.gateway.ctl("block", "pstn", "3")
    network.expect("BLO", cic=3)
    network.gateway.ctl("block", "pstn", "9-12")
    network.expect("CGB", cic=9, last=12, type=0, status="1111")
    # Its reset makes it forget, so the acknowledgement tells it again.
    network.send("GRS", 1, 15)
    network.expect("GRA", cic=1, last=15, status="001000001111000")
    network.gateway.ctl("unblock", "pstn", "3")
    network.expect("UBL", cic=3)
    network.gateway.ctl("unblock", "pstn", "9-12")
    network.expect("CGU", cic=9, last=12, type=0, status="1111")
    network.send("GRS", 1, 15)
    network.expect("GRA", cic=1, last=15, status="0" * 15)


def test_libss7_takes_our_reset(network):
    sipp = network.answered_call(6)
    network.gateway.ctl("reset", "pstn", "6")
    network.expect("RSC", cic=6)
    sipp.finish()
    network.gateway.ctl("reset", "pstn", "17-24")
    network.expect("GRS", cic=17, last=24)
    # The acknowledgements have put the circuits back in service.
    sipp = network.answered_call(6)
    network.send("REL", 6, 16)
    network.expect("RLC", cic=6)
    sipp.finish()
