"""SIPp completes a call with preconditions each way, and Wireshark reads the continuity check."""

from support.lab import Exchange, Gateway, circuits, pick
from support.sipp import CONTACT, Callee, Caller, Sipp, sdp
from support.tariffs import PRICED_CALL
from support.tools import fields

IAM, COT, ACM, ANM = "1", "5", "6", "9"
SDP = "application/sdp"


def status(version, local, remote, *more):
    """A phone's description, with what it knows to be reserved."""
    lines = [f"curr:qos local {local}", f"curr:qos remote {remote}"]
    lines += ["des:qos mandatory local sendrecv", "des:qos mandatory remote sendrecv", *more]
    part = sdp()
    part.text = part.text.replace("o=- 1 1", f"o=- 1 {version}")
    part.text += "".join(f"a={line}\n" for line in lines)
    return part


def lines_of(sipp, name):
    return sipp.first(name).bodies(SDP)[0].splitlines()


def test_a_caller_meets_its_preconditions_and_the_exchange_gets_a_cot(lab):
    header = "Supported: 100rel\nRequire: precondition"
    caller = Caller(status(1, "none", "none"), header=header).prack(183)
    caller.request("UPDATE", status(2, "sendrecv", "sendrecv"), header=CONTACT)
    caller.prack(180).answered().accept("INFO").request("BYE")
    link, port = lab.port(), lab.port()
    exchange = Exchange(lab, f"exit_after = 1\n{PRICED_CALL}", link)
    gateway = Gateway(lab, circuits(link), port).wait_until_ready()
    exchange.program.event("ready")
    sipp = Sipp(lab, caller, port, gateway.port).finish()
    exchange.program.finish()

    assert "a=conf:qos remote sendrecv" in lines_of(sipp, "183 INVITE")
    assert "a=curr:qos remote sendrecv" in lines_of(sipp, "200 UPDATE")
    names = ["isup.message_type", "isup.continuity_check_indicator", "isup.continuity_indicator"]
    shown = f"isup.message_type in {{{IAM}, {COT}, {ACM}, {ANM}}}"
    iam, cot, *rest = fields(exchange.capture, shown, *names)
    # "Continuity check performed on a previous circuit", and then "successful".
    assert (iam[0], int(iam[1], 0)) == (IAM, 2)
    assert cot[0] == COT and cot[2] in ("1", "True")
    assert [row[0] for row in rest] == [ACM, ANM]
    assert pick(gateway.records(1)[0], "total", "cause") == ("0.85", 16)


def test_a_callee_is_offered_preconditions_and_gets_its_confirmation(lab):
    callee = Callee().progress(183, status(1, "none", "none", "conf:qos remote sendrecv"))
    callee.accept("UPDATE", status(2, "sendrecv", "sendrecv")).progress(180).answer()
    link, port = lab.port(), lab.port()
    sipp = Sipp(lab, callee.request("BYE"), port)
    gateway = Gateway(lab, circuits(link), port, peer='preconditions = "required"')
    exchange = Exchange(lab, "[outgoing]\ncalls = 1\nhold = 600", link)
    exchange.program.event("answered")
    sipp.finish()

    assert sipp.first("INVITE").mime["Require"] == "precondition"
    assert "a=des:qos mandatory remote sendrecv" in lines_of(sipp, "INVITE")
    assert "a=curr:qos local sendrecv" in lines_of(sipp, "UPDATE")
    [record] = gateway.records(1)
    assert record["answer"] and pick(record, "cause", "released_by") == (16, "called")
