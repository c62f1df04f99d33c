"""dnsmasq serves a peer's SRV records, and SIPp plays its servers."""

import os
import signal

from support.lab import HOST, Exchange, Gateway, circuits, is_listening, pick
from support.sipp import Callee, Sipp, sci, sdp
from support.tariffs import add_on, tariff

ONE_CALL = "[outgoing]\ncalls = 1\nhold = 600"


def dnsmasq(lab, records, hosts):
    """A name server on loopback for .test alone, which forwards nothing. Gives it and its port."""
    port = lab.port()
    lines = [f"port={port}", f"listen-address={HOST}", "bind-interfaces", "no-resolv", "no-hosts"]
    lines += ["pid-file=", "local=/test/", "local-ttl=1", "log-queries", "log-facility=-"]
    (lab.folder / "hosts").write_text(hosts)
    lines += [f"addn-hosts={lab.folder / 'hosts'}"]
    lines += [f"srv-host=_sip._udp.ims.test,{record}" for record in records]
    settings = lab.write("dnsmasq.conf", "\n".join(lines))
    program = lab.start("dnsmasq", "dnsmasq", "--no-daemon", f"--conf-file={settings}")
    program.until("its port", lambda: is_listening(port, "udp"))
    return program, port


def gateway_for(lab, link, name_server, port):
    """A gateway whose peer is ims.test, with `port` for want of SRV records."""
    sip = f'name_servers = ["{HOST}:{name_server}"]'
    peer = "srv = true\nfailover_ms = 2000"
    return Gateway(lab, circuits(link), port, peer_host="ims.test", sip=sip, peer=peer)


def priced_callee():
    callee = Callee().progress(183, sdp(), sci(tariff(40, 7))).answer()
    return callee.request("INFO", sci(add_on(150))).wait_for_cue().request("BYE")


def complete_call(lab, link, gateway, sipp):
    exchange = Exchange(lab, ONE_CALL, link)
    exchange.program.event("received", 2)
    sipp.cue()
    sipp.finish()
    exchange.program.finish()
    assert [pick(gateway.records(1)[0], "total", "unit")] == exchange.totals() == [("1.97", "EUR")]


def test_a_call_fails_over_between_srv_targets_by_priority(lab):
    link, refusing_port, taking_port = lab.port(), lab.port(), lab.port()
    silent, unused = lab.udp(), lab.udp()
    records = [
        "gone.ims.test,5060,5,0",
        f"a.ims.test,{silent.getsockname()[1]},10,60",
        f"b.ims.test,{refusing_port},20,40",
        f"c.ims.test,{taking_port},30,0",
        f"d.ims.test,{unused.getsockname()[1]},40,100",
    ]
    _, name_server = dnsmasq(lab, records, f"{HOST} a.ims.test b.ims.test c.ims.test d.ims.test\n")
    refusing = Sipp(lab, Callee().answer(status=503), refusing_port)
    taking = Sipp(lab, priced_callee(), taking_port)
    gateway = gateway_for(lab, link, name_server, unused.getsockname()[1])
    gateway.program.until("its servers", lambda: "servers are found" in gateway.program.text())
    complete_call(lab, link, gateway, taking)

    assert silent.recv(4096).startswith(b"INVITE ")
    assert "@ims.test;" in refusing.finish().first("INVITE").start_line
    assert "cannot resolve gone.ims.test" in gateway.program.text()


def test_a_name_without_srv_records_is_used_once_it_has_an_address(lab):
    link, port = lab.port(), lab.port()
    server, name_server = dnsmasq(lab, [], "")
    sipp = Sipp(lab, priced_callee(), port)
    gateway = gateway_for(lab, link, name_server, port)
    gateway.program.until("its warning", lambda: "is not resolved" in gateway.program.text())
    (lab.folder / "hosts").write_text(f"{HOST} ims.test\n")
    os.kill(server.process.pid, signal.SIGHUP)
    gateway.program.until("its server", lambda: "servers are found" in gateway.program.text())
    complete_call(lab, link, gateway, sipp)
