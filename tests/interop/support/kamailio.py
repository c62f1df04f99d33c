"""Kamailio as a stateful, record-routing proxy."""

import re
from collections.abc import Sequence
from pathlib import Path

from .lab import HOST, Lab, is_listening
from .tools import write_capture

MODULES = ["tm", "tmx", "sl", "rr", "pv", "xlog", "maxfwd", "textops", "siputils", "sanity"]

SCRIPT = """#!KAMAILIO
log_stderror=yes
debug=1
children=1
tcp_children=1
dns=no
rev_dns=no
use_dns_cache=off
auto_aliases=no
listen=udp:{host}:{port}
{settings}
{modules}
modparam("xlog", "buf_size", 32768)
{parameters}

request_route {{
    xlog("L_ALERT", "octets $(mb{{s.encode.hexa}}) end\\n");
    if (!sanity_check("17895", "7")) {{ exit; }}
    if (!mf_process_maxfwd_header("70")) {{ sl_send_reply("483", "Too Many Hops"); exit; }}
    if (has_totag()) {{
        if (loose_route()) {{
            xlog("L_ALERT", "routed $rm\\n");
            t_relay();
        }} else if (!is_method("ACK")) {{
            sl_send_reply("404", "No Route Header");
        }} else if (t_check_trans()) {{
            t_relay();
        }}
        exit;
    }}
    t_check_trans();
    record_route();
    {route}
    t_relay();
}}

reply_route {{
    xlog("L_ALERT", "octets $(mb{{s.encode.hexa}}) end\\n");
}}

{blocks}
"""


class Kamailio:
    """`route` chooses where an INVITE goes. Later requests must find their way by Route headers."""

    def __init__(
        self,
        lab: Lab,
        port: int,
        route: str,
        *,
        settings: str = "disable_tcp=yes",
        modules: Sequence[str] = (),
        parameters: str = "",
        blocks: str = "",
    ) -> None:
        self.lab = lab
        script = SCRIPT.format(
            host=HOST,
            port=port,
            route=route,
            settings=settings,
            modules="\n".join(f'loadmodule "{name}.so"' for name in [*MODULES, *modules]),
            parameters=parameters,
            blocks=blocks,
        )
        file = lab.write("kamailio.cfg", script)
        self.program = lab.start("kamailio", "kamailio", "-DD", "-E", "-f", file, "-Y", lab.folder)
        self.program.until("its port", lambda: is_listening(port, "udp"))

    def logged(self, word: str) -> list[str]:
        """What follows this word in the lines that the script has logged."""
        return re.findall(rf"<script>: {word} (.*)", self.program.text())

    def capture(self) -> Path:
        """Each message that it has received, without retransmissions."""
        messages = dict.fromkeys(bytes.fromhex(line.split()[0]) for line in self.logged("octets"))
        return write_capture(self.lab.folder / "kamailio.pcap", "sip", messages)
