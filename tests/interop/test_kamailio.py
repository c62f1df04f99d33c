"""Plain SIP, SIP-I and TLS through a record-routing Kamailio, and two gateways behind it."""

import pytest
from support.kamailio import Kamailio
from support.lab import HOST, Exchange, Gateway, circuits, is_listening, pick
from support.sipp import CALLED, Callee, Caller, Sipp, isup, sci, sdp
from support.tariffs import PRICED_CALL, SCI, add_on, amounts, tariff
from support.tools import TESTS, fields, output, validate

RELIABLE = "Supported: 100rel"

# ISUP for SIPp to send, from the message type on, laid out by Q.763.
IAM = "01 00 2001 0A 03 02 09 07 0310 0910325476 0A 07 8313 0321436507 00"
ANM, RLC, REL = "09 00", "10 00", "0C 02 00 02 8090"


def with_charging(start, ber):
    """The start of a message up to its optional part, and a Charging ASE message to put there."""
    return f"{start} 01 78 {3 + len(bytes.fromhex(ber)):02X} 8380C0 {ber} 00"


def make_certificates(lab):
    """An authority, and from it a certificate each for the gateway and the proxy."""
    new = ["openssl", "req", "-x509", "-nodes", "-newkey", "rsa:2048", "-days", "2"]
    for name in ["ca", "gateway", "proxy"]:
        files = ["-keyout", lab.folder / f"{name}.key", "-out", lab.folder / f"{name}.pem"]
        issued = ["-CA", lab.folder / "ca.pem", "-CAkey", lab.folder / "ca.key"]
        issued += ["-addext", f"subjectAltName=IP:{HOST}", "-addext", "basicConstraints=CA:FALSE"]
        output(*new, *files, "-subj", f"/CN={name}", *([] if name == "ca" else issued))


def gateway_behind_proxy(lab, link, sipp_port, transport):
    """The gateway, Kamailio, and Kamailio's UDP port. SIPp speaks UDP whatever the gateway does."""
    port = lab.port()
    if transport == "udp":
        gateway, more = Gateway(lab, circuits(link), port), {}
    else:
        make_certificates(lab)
        tls_port = lab.port()
        tls = 'certificate = "gateway.pem", key = "gateway.key", ca = "ca.pem"'
        sip = f"tls = {{ {tls}, require_client_certificate = true }}"
        gateway = Gateway(lab, circuits(link), tls_port, transport="tls", sip=sip)
        files = {"certificate": "proxy.pem", "private_key": "proxy.key", "ca_list": "ca.pem"}
        values = {key: f'"{lab.folder / name}"' for key, name in files.items()}
        values |= {"verify_certificate": 1, "require_certificate": 1, "tls_method": '"TLSv1.2+"'}
        more = {
            "settings": f'enable_tls=yes\nlisten=tls:{HOST}:{tls_port}\nloadmodule "tls.so"',
            "parameters": "\n".join(f'modparam("tls", "{k}", {v})' for k, v in values.items()),
        }
    route = f"""
        if (proto == UDP && $sp == {sipp_port}) {{
            $du = "sip:{HOST}:{gateway.port};transport={transport}";
        }} else {{
            xlog("L_ALERT", "gateway $proto\\n");
            $du = "sip:{HOST}:{sipp_port}";
        }}
    """
    proxy = Kamailio(lab, port, route, **more)
    if transport == "tls":
        proxy.program.until("its TLS port", lambda: is_listening(tls_port, "tcp"))
    return gateway, proxy, port


@pytest.mark.parametrize("transport", ["udp", "tls"])
def test_a_call_from_sip_keeps_to_the_route(lab, transport):
    link, port = lab.port(), lab.port()
    exchange = Exchange(lab, PRICED_CALL, link)
    gateway, proxy, proxy_port = gateway_behind_proxy(lab, link, port, transport)
    gateway.wait_until_ready()
    exchange.program.event("ready")
    caller = Caller(header=RELIABLE).prack(180).answered().accept("INFO").request("BYE")
    sipp = Sipp(lab, caller, port, proxy_port).finish()

    assert set(proxy.logged("routed")) == {"PRACK", "ACK", "INFO", "BYE"}
    assert [(name, [amount for _, amount in amounts(body)]) for name, body in sipp.bodies(SCI)] == [
        ("180 INVITE", ["0.25", "0.1"]),
        ("INFO", ["0.5"]),
    ]
    assert pick(gateway.records(1)[0], "total", "cause") == ("0.85", 16)


@pytest.mark.parametrize("transport", ["udp", "tls"])
def test_a_call_to_sip_keeps_to_the_route(lab, transport):
    link, port = lab.port(), lab.port()
    # A proxy that changes the transport records itself twice (RFC 5658).
    callee = Callee(routes=1 if transport == "udp" else 2)
    callee.progress(183, sdp(), sci(tariff(40, 7))).answer().request("INFO", sci(add_on(150)))
    sipp = Sipp(lab, callee.wait_for_cue().request("BYE"), port)
    gateway, proxy, _ = gateway_behind_proxy(lab, link, port, transport)
    exchange = Exchange(lab, "[outgoing]\ncalls = 1\nhold = 600", link)
    exchange.program.event("received", 2)
    sipp.cue()
    sipp.finish()
    exchange.program.finish()

    assert proxy.logged("gateway") == [transport]
    assert set(proxy.logged("routed")) == {"PRACK", "ACK", "INFO", "BYE"}
    assert [pick(gateway.records(1)[0], "total", "unit")] == exchange.totals() == [("1.97", "EUR")]


def sip_i_gateway(lab, plain_port, sip_i_port):
    """A gateway whose trunk is a SIP-I peer behind Kamailio; Kamailio; and its port."""
    port = lab.port()
    trunk = f"""
        [isup]
        country_code = 49
        [[isup.trunk]]
        name = "carrier"
        sip_i = {{ address = "udp:{HOST}:{port}", trusted = true }}
    """
    gateway = Gateway(lab, trunk, plain_port, media=None).wait_until_ready()
    values = "$sipt(called_party_number) $sipt_called_party_nai $sipt(calling_party_number) "
    values += (
        "$sipt_calling_party_nai $sipt_presentation $sipt_screening $sipt_cpc $sipt_hop_counter"
    )
    route = f"""
        xlog("L_ALERT", "IAM {values}\\n");
        if ($sp == {sip_i_port}) {{ $du = "sip:{HOST}:{gateway.port}"; }}
        else {{ $du = "sip:{HOST}:{sip_i_port}"; }}
    """
    return gateway, Kamailio(lab, port, route, modules=["sipt"]), port


def test_a_call_from_sip_to_sip_i(lab):
    plain_port, sip_i_port = lab.port(), lab.port()
    gateway, proxy, _ = sip_i_gateway(lab, plain_port, sip_i_port)
    crgt = (TESTS / "vectors/pairs/currency-minimum-charge.hex").read_text().strip()
    callee = Callee(routes=1).progress(180, sdp(41000), isup(with_charging("06 1614", crgt)))
    callee.accept("INFO").answer(isup(ANM)).accept("BYE", isup(RLC))
    carrier = Sipp(lab, callee, sip_i_port)
    caller = Caller(sdp(42000), header=f"{RELIABLE}\nPrivacy: id").prack(180).answered()
    sipp = Sipp(lab, caller.request("BYE"), plain_port, gateway.port).finish()
    carrier.finish()

    # National numbers; restricted, network provided; an ordinary subscriber.
    [iam] = proxy.logged("IAM")
    *values, hops = iam.split()
    assert values == ["9001234567F", "3", "301234567", "3", "1", "3", "10"]
    assert 0 < int(hops) <= 31
    capture = proxy.capture()
    names = ["isup.message_type", "charging_ase.acknowledgementIndicators", "isup.cause_indicator"]
    assert fields(capture, "sip.Method && isup", "sip.Method", *names, "sdp.media.port") == [
        ["INVITE", "1", "", "", "42000"],
        ["INFO", "65", "80", "", ""],
        ["BYE", "12", "", "16", ""],
    ]
    assert "m=audio 41000 " in sipp.bodies("application/sdp")[0][1]
    [(name, body)] = sipp.bodies(SCI)
    expected = amounts((TESTS / "vectors/pairs/currency-minimum-charge.xml").read_text())
    assert (name, amounts(body), validate([body], lab.folder)[0]) == ("180 INVITE", expected, 1)
    assert pick(gateway.records(1)[0], "total", "unit") == ("0.5", "CHF")


def test_a_call_from_sip_i_to_sip(lab):
    plain_port, sip_i_port = lab.port(), lab.port()
    gateway, proxy, proxy_port = sip_i_gateway(lab, plain_port, sip_i_port)
    callee = Callee().progress(180).answer(sdp(41000), sci(tariff(40, 7))).accept("BYE")
    sipp = Sipp(lab, callee, plain_port)
    caller = Caller(sdp(42000), isup(IAM), header=RELIABLE).prack(180).answered()
    Sipp(lab, caller.request("BYE", isup(REL)), sip_i_port, proxy_port).finish()

    invite = sipp.finish().first("INVITE")
    assert invite.start_line.startswith(f"INVITE sip:{CALLED}@")
    assert invite.mime.get_content_type() == "application/sdp"
    assert "m=audio 42000 " in invite.mime.get_payload()
    names = ["sip.Status-Code", "isup.message_type", "charging_ase.currencyFactor"]
    assert fields(proxy.capture(), "sip.Status-Code && isup", *names, "sdp.media.port") == [
        ["180", "6", "", ""],
        ["200", "9", "40,7", "41000"],
        ["200", "16", "", ""],
    ]
    assert pick(gateway.records(1)[0], "total", "cause", "released_by") == ("0.47", 16, "caller")


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_the_dispatcher_shares_calls_and_does_without_a_gateway(lab, how):
    port, proxy_port = lab.port(), lab.port()
    gateways = []
    for _ in range(2):
        link = lab.port()
        exchange = Exchange(lab, PRICED_CALL, link)
        gateways.append(Gateway(lab, circuits(link), proxy_port).wait_until_ready())
        exchange.program.event("ready")
    # Both begin as inactive and probed (flags 9): it takes their answers to OPTIONS to get calls.
    members = lab.write("dispatcher.list", "".join(f"1 sip:{HOST}:{g.port} 9\n" for g in gateways))
    proxy = Kamailio(
        lab,
        proxy_port,
        'ds_select_dst("1", "4"); t_on_failure("NEXT");',
        modules=["dispatcher"],
        parameters=f"""
            modparam("tm", "fr_timer", 4000)
            modparam("dispatcher", "list_file", "{members}")
            modparam("dispatcher", "flags", 2)
            modparam("dispatcher", "ds_ping_interval", 1)
        """,
        blocks="""
            failure_route[NEXT] {
                if (t_check_status("408|503")) {
                    xlog("L_ALERT", "failed $T_reply_code\\n");
                    ds_mark_dst("ip");
                    if (ds_next_dst()) { t_relay(); }
                }
            }
            event_route[dispatcher:dst-up] { xlog("L_ALERT", "up $ru\\n"); }
        """,
    )
    proxy.program.until("both gateways", lambda: len(set(proxy.logged("up"))) == 2)
    caller = Caller(header=RELIABLE).prack(180).answered().accept("INFO").request("BYE")
    first, second = gateways

    Sipp(lab, caller, port, proxy_port, calls=4).finish()
    assert [len(gateway.records(2)) for gateway in gateways] == [2, 2]
    assert proxy.logged("failed") == []
    getattr(first.program, how)()
    Sipp(lab, caller, port, proxy_port, calls=4).finish()

    assert proxy.logged("failed")
    assert [record["total"] for record in first.records(2)] == ["0.85"] * 2
    assert [record["total"] for record in second.records(6)] == ["0.85"] * 6
