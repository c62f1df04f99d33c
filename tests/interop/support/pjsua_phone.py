"""A caller on pjsua2. A line on standard input makes it hang up.

pjsua_phone.py OWN-PORT CALLED-URI
"""

import importlib
import select
import sys

pj = importlib.import_module("pjsua2")


def main(port: int, called: str) -> None:
    endpoint, settings = pj.Endpoint(), pj.EpConfig()
    endpoint.libCreate()
    settings.uaConfig.threadCnt = 0
    endpoint.libInit(settings)
    transport = pj.TransportConfig()
    transport.port, transport.boundAddress = port, "127.0.0.1"
    endpoint.transportCreate(pj.PJSIP_TRANSPORT_UDP, transport)
    endpoint.libStart()
    endpoint.audDevManager().setNullDev()

    account, identity = pj.Account(), pj.AccountConfig()
    identity.idUri = "sip:phone@127.0.0.1"
    identity.mediaConfig.transportConfig.boundAddress = "127.0.0.1"
    account.create(identity)
    call = pj.Call(account)
    call.makeCall(called, pj.CallOpParam(True))

    def has_audio() -> bool:
        info = call.getInfo()
        is_active = any(media.status == pj.PJSUA_CALL_MEDIA_ACTIVE for media in info.media)
        return is_active and bool(info.state == pj.PJSIP_INV_STATE_CONFIRMED)

    while not has_audio():
        endpoint.libHandleEvents(20)
    print("connected with audio", flush=True)
    while not select.select([sys.stdin], [], [], 0)[0]:
        endpoint.libHandleEvents(20)
    call.hangup(pj.CallOpParam())
    # The test ends it, once the gateway has had the BYE.
    while True:
        endpoint.libHandleEvents(20)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
