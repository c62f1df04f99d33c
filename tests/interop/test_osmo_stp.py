"""The daemon carries calls and tariffs through osmo-stp on kernel SCTP, across its restart."""

from support.lab import HOST, Exchange, Gateway, circuits, pick
from support.sctp import run_in_guest, run_with_sctp
from support.sipp import Callee, Caller, Sipp, sci, sdp
from support.tariffs import PRICED_CALL, SCI, add_on, amounts, tariff


def stp_settings(lab, port, local_ports):
    """Point code n has routing context n, and is known by the port that it connects from."""
    text = f"""\
log stderr
 logging filter all 1
 logging color 0
 logging level set-all notice
line vty
 no login
 bind {lab.own_host}
cs7 instance 0
 point-code format 14
 point-code 100
 network-indicator national
"""
    for code, local_port in local_ports.items():
        text += f"""\
 asp asp{code} {local_port} {port} m3ua
  local-ip {HOST}
  remote-ip {HOST}
  role sg
  sctp-role server
 as as{code} m3ua
  asp asp{code}
  traffic-mode override
  routing-key {code} {code}
 route-table system
  update route {code} 16383 linkset as{code}
"""
    return lab.write("stp.cfg", f"{text} listen m3ua {port}\n  local-ip {HOST}\n")


def calls_across_a_restart(lab):
    port, stp_port, local_ports = lab.port(), lab.port(), {1: lab.port(), 2: lab.port()}
    settings = stp_settings(lab, stp_port, local_ports)
    link = f"""
        [link]
        connect = "{HOST}:{stp_port}"
        local = "{HOST}:{local_ports[2]}"
        routing_context = 2
    """

    # The STP is down at start.
    gateway = Gateway(lab, circuits(stp_port, f'local = "{HOST}:{local_ports[1]}"'), port)
    Sipp(lab, Caller().refused(503), port, gateway.port).finish()
    assert gateway.status("/readyz") == 503

    # It comes, and a call from the exchange is answered with a tariff.
    callee = Callee().answer(sdp(), sci(tariff(40, 7))).wait_for_cue()
    sipp = Sipp(lab, callee.request("INFO", sci(add_on(150))).wait_for_cue().request("BYE"), port)
    stp = lab.start("osmo-stp", "osmo-stp", "-c", settings)
    exchange = Exchange(lab, f"{link}\n[outgoing]\ncalls = 1\nhold = 3600")
    exchange.program.event("answered")
    exchange.program.event("received")
    sipp.first("ACK")

    # The call outlives the STP, and takes an add-on through the next one.
    stp.kill()
    gateway.program.until("the link's loss", lambda: gateway.status("/readyz") == 503)
    exchange.program.event("link-down")
    lab.start("osmo-stp", "osmo-stp", "-c", settings)
    exchange.program.event("link-up", 2)
    gateway.wait_until_ready()
    sipp.cue()
    exchange.program.event("received", 2)
    sipp.cue()
    sipp.finish()
    exchange.program.finish()
    assert exchange.totals() == [("1.97", "EUR")]

    # A new call goes the other way.
    exchange = Exchange(lab, link + PRICED_CALL)
    exchange.program.event("ready")
    caller = Caller(header="Supported: 100rel").prack(180).answered().accept("INFO").request("BYE")
    sipp = Sipp(lab, caller, port, gateway.wait_until_ready().port).finish()
    received = [amount for _, body in sipp.bodies(SCI) for _, amount in amounts(body)]
    assert received == ["0.25", "0.1", "0.5"], received

    gateway.program.stop()
    records = [record for record in gateway.records(2) if record["answer"]]
    found = [pick(record, "direction", "total", "cause", "released_by") for record in records]
    assert found == [
        ("isup_to_sip", "1.97", 16, "called"),
        ("sip_to_isup", "0.85", 16, "caller"),
    ], found


def test_calls_across_a_restart_of_the_stp(lab):
    run_with_sctp(calls_across_a_restart, lab)


if __name__ == "__main__":
    run_in_guest(calls_across_a_restart)
