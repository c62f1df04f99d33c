"""An ASP on libosmo-sigtran comes up on a listening link. It sends ASPAC only after a NTFY."""

from support.lab import Gateway, circuits
from support.sctp import run_in_guest, run_with_sctp
from support.sipp import Caller, Sipp
from support.tools import INTEROP, output

IAM, RLC, GRS = 0x01, 0x10, 0x17


def comes_up_and_returns(lab):
    port, link_port = lab.port(), lab.port()
    # The second ASP finds the application server pending, however slowly it starts.
    trunk = circuits(link_port, "hold_ms = 60000").replace("connect =", "listen =")
    gateway = Gateway(lab, trunk.replace("routing_context = 1", ""), port)

    def start_and_refuse_a_call(resets):
        asp = lab.start("asp", lab.folder / "osmo_asp", link_port)
        asp.event("ASP_ACTIVE")
        gateway.wait_until_ready()
        if resets:
            asp.event("isup", resets)
        Sipp(lab, Caller().refused(486), port, gateway.port).finish()
        asp.event("isup", resets + 2)
        assert [message["type"] for message in asp.events("isup")] == [GRS] * resets + [IAM, RLC]
        return asp

    start_and_refuse_a_call(resets=2).kill()
    gateway.program.until("the link's loss", lambda: gateway.status("/readyz") == 503)
    start_and_refuse_a_call(resets=0)
    assert "the peer sent ERR" not in gateway.program.text()


def test_an_osmocom_asp_comes_up_on_a_listening_link(lab):
    source = INTEROP / "support/osmo_asp.c"
    flags = ["-std=gnu2x", "-Wall", "-Wextra", "-Werror"]
    libraries = ["-losmo-sigtran", "-losmocore", "-ltalloc"]
    output("gcc", *flags, "-o", lab.folder / "osmo_asp", source, *libraries)
    run_with_sctp(comes_up_and_returns, lab)


if __name__ == "__main__":
    run_in_guest(comes_up_and_returns)
