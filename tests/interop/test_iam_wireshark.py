"""Wireshark reads the parameters that the gateway adds to a basic call's ISUP."""

from support.lab import TIMEOUT, Exchange, Gateway, circuits
from support.sipp import CALLED, CALLING, Callee, Caller, Sipp
from support.tools import fields

IAM = "isup.message_type == 1"
USER_TO_USER = "User-to-User: 04414243;encoding=hex;purpose=isdn-uui"


def refused_call(lab, caller, isup=""):
    """The capture of a call from SIPp, which the exchange refuses."""
    link, port = lab.port(), lab.port()
    scenario = "exit_after = 1\n[incoming]\nreject = 17\ncon = true\nsend = []"
    exchange = Exchange(lab, scenario, link)
    gateway = Gateway(lab, circuits(link).replace("[isup]", f"[isup]\n{isup}"), port)
    gateway.wait_until_ready()
    exchange.program.event("ready")
    Sipp(lab, caller.refused(486), port, gateway.port).finish()
    exchange.program.finish()
    return exchange.capture


def changed(caller, old, new):
    caller.uri, caller.parties = caller.uri.replace(old, new), caller.parties.replace(old, new)
    caller.steps = [step.replace(old, new) for step in caller.steps]
    return caller


def test_a_ported_number_has_its_routing_number_and_status(lab):
    capture = refused_call(lab, changed(Caller(), CALLED, f"{CALLED};npdi;rn=+4998765"))
    names = ["isup.called", "isup.upgraded_parameter", "isup.Pass_on_not_possible_ind"]
    assert fields(capture, IAM, *names) == [["9001234567F", "141,132", "0x02,0x02"]]
    # Wireshark finds these two parameters, but shows their values only as octets.
    [[codes, values]] = fields(capture, IAM, "isup.parameter_type", "isup.parameter_value")
    assert [code for code in codes.split(",") if code in ("132", "141")] == ["141", "132"]
    assert values == "83,91896705"


def test_an_emergency_call_has_its_number_and_category(lab):
    caller = Caller()
    caller = changed(caller, caller.uri, "urn:service:sos.police")
    capture = refused_call(lab, caller, "emergency_category = 11")
    assert fields(capture, IAM, "isup.called", "isup.calling_partys_category") == [["112F", "0x0b"]]


def test_a_trusted_peers_from_is_verified_and_user_information_goes_with_it(lab):
    asserted = f"P-Asserted-Identity: <tel:{CALLING}>"
    capture = refused_call(lab, changed(Caller(), asserted, USER_TO_USER))
    names = ["isup.calling", "isup.screening_indicator", "isup.user_to_user_info"]
    assert fields(capture, IAM, *names) == [["301234567", "1", "04414243"]]


def test_an_unchecked_number_is_the_additional_calling_number(lab):
    capture = refused_call(lab, changed(Caller(), f"<tel:{CALLING}>", "<tel:+4989777>"))
    names = ["isup.generic_number", "isup.number_qualifier_indicator"]
    assert fields(capture, IAM, *names, "isup.screening_indicator_enhanced") == [
        ["301234567", "0x06", "0"]
    ]


def test_a_reason_in_a_183_is_the_cause_in_the_acm(lab):
    link, port = lab.port(), lab.port()
    callee = Callee()
    callee.send(["SIP/2.0 183 Progress", *callee.copied, "Reason: Q.850;cause=17;location=RLN"])
    sipp = Sipp(lab, callee.answer(status=486), port)
    Gateway(lab, circuits(link), port)
    exchange = Exchange(lab, "[outgoing]\ncalls = 1", link)
    sipp.finish()
    names = ["isup.cause_indicator", "q931.cause_location"]
    exchange.program.process.wait(TIMEOUT)
    assert fields(exchange.capture, "isup.message_type == 6", *names) == [["17", "4"]]
