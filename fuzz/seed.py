"""Writes each target's first corpus and its dictionary, from the project's vectors and source."""

import hashlib
import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CORPUS = ROOT / "fuzz" / "corpus"


def files(*patterns: str) -> list[bytes]:
    """The contents of the project's files; a pattern that finds none is an error."""
    found = [sorted(ROOT.glob(pattern)) for pattern in patterns]
    if not all(found):
        raise SystemExit(f"one of {patterns} matches no file")
    return [path.read_bytes() for paths in found for path in paths]


def unhex(text: bytes) -> bytes:
    return bytes.fromhex(text.decode())


def script(*steps: bytes) -> bytes:
    return b"~~".join(steps)


def words(*sources: str) -> set[bytes]:
    """The short string literals and the field names of a parser's source."""
    pattern = rb'"([^"\s\\{}]{2,48})"|^ +(?:pub )?([a-z_0-9]{3,}): [A-Zbuf]'
    found = re.findall(pattern, b"\n".join(files(*sources)), re.MULTILINE)
    return {literal or field for literal, field in found}


BER_HEX = files("tests/vectors/pairs/*.hex", "tests/vectors/isup-only/*.hex")
BER = [unhex(text) for text in BER_HEX]
XML = files("tests/vectors/pairs/*.xml")
TARIFF_BER = unhex(*files("tests/vectors/pairs/currency-per-second.hex"))
[TARIFF_XML, ADD_ON_XML] = files(
    "tests/vectors/pairs/currency-per-second.xml", "tests/vectors/pairs/add-on-currency.xml"
)
# forwardChargeAdvice as an argument and in its invoke component, and CAI-GSM0224.
CAI = ["300c800172a10781013c8202008c", "a11402010102017d300c800172a10781013c8202008c"]
CAI += ["300780013c8102008c"]
PRICE = b"<currency-id>EUR</currency-id><currency-amount>0.25</currency-amount>"
AOC = [
    b'<aoc xmlns="http://uri.etsi.org/ngn/params/xml/simservs/aoc">%s</aoc>' % inner
    for inner in (
        b"<aoc-s><charged-items><basic><price-time>%s<length-time-unit><time-unit>6</time-unit>"
        b"<scale>ten-seconds</scale></length-time-unit><charging-type>step-function"
        b"</charging-type></price-time></basic><communication-setup><flat-rate>%s</flat-rate>"
        b"</communication-setup></charged-items></aoc-s>" % (PRICE, PRICE),
        b"<aoc-d><charging-info>subtotal</charging-info><recorded-charges><recorded-currency-units>"
        b"%s</recorded-currency-units></recorded-charges></aoc-d>" % PRICE,
        b"<aoc-e><recorded-charges><free-charge/></recorded-charges></aoc-e>",
    )
]

# ISUP messages from their type on.
IAM = bytes.fromhex("01 00 2000 0a 03 02 09 07 0310 0910325476 0a 06 0313 03214365 3d 01 10 00")
ACM, ANM, RLC = bytes.fromhex("06 1614 00"), bytes.fromhex("09 00"), bytes.fromhex("10 00")
REL = bytes.fromhex("0c 02 00 02 8090")
OTHER_ISUP = [
    bytes.fromhex(text)
    for text in (
        *("02 02 00 02 000f", "05 01", "07 1614 00", "2c 01 00", "0d 01 00", "0e 01 00", "12"),
        *("13", "14", "17 01 01 03", "18 00 01 02 030f", "29 01 02 0300", "fe 01 38 01 82 00"),
    )
]


def apm(ber: bytes) -> list[bytes]:
    """The APMs that carry a charging message, in segments if it is long."""
    pieces = [ber[at : at + 200] for at in range(0, len(ber), 200)]
    values = [b"\x83\x80\xc0" + ber]
    if len(pieces) > 1:
        values = [
            bytes([0x83, 0x80, (at == 0) << 6 | len(pieces) - 1 - at, 0x85]) + piece
            for at, piece in enumerate(pieces)
        ]
    return [b"\x41\x01\x78" + bytes([len(value)]) + value + b"\0" for value in values]


def m3ua(group: int, kind: int, *parameters: tuple[int, bytes]) -> bytes:
    body = b"".join(
        struct.pack(">HH", tag, len(value) + 4) + value + bytes(-len(value) % 4)
        for tag, value in parameters
    )
    return b"F" + struct.pack(">BBBBI", 1, 0, group, kind, len(body) + 8) + body


def associations() -> Iterator[bytes]:
    context, affected = (6, struct.pack(">I", 1)), (0x12, struct.pack(">I", 2))
    data = m3ua(1, 1, context, (0x210, struct.pack(">II4B", 2, 1, 5, 2, 0, 1) + b"\1\0" + IAM))
    traffic = [data, m3ua(3, 3, (9, b"beat")), m3ua(0, 1, (0x0D, b"\0\1\0\3")), b"T\x18"]
    traffic += [m3ua(0, 0, (0x0C, b"\0\0\0\6")), m3ua(2, 5, affected, (0x204, b"\0\1\0\5"))]
    traffic += [m3ua(2, kind, affected) for kind in (1, 2, 3, 4, 6)]
    for up, active in ((4, 3), (1, 1)):
        for step in traffic:
            yield script(m3ua(3, up), m3ua(4, active, context), step, b"S" + data[1:], b"X")


SDP = (
    b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
    b"m=audio 4000 RTP/AVP 8 101\r\na=rtpmap:101 telephone-event/8000\r\na=ptime:20\r\n"
)
SCI = b"application/vnd.etsi.sci+xml"
CREATED = b"M200 $X OK\r\nI: 1F\r\nZ: rtpbridge/1@mgw\r\n\r\n" + SDP


def content(media_type: bytes = b"", body: bytes = b"") -> bytes:
    """What follows a message's last header of its own."""
    typed = b"\r\nContent-Type: " + media_type if body else b""
    return b"\r\nContact: <sip:127.0.0.1:5070>" + typed + b"\r\n\r\n" + body


OFFER = content(b"application/sdp", SDP)
MIXED = content(
    b"multipart/mixed;boundary=b",
    b"--b\r\nContent-Type: application/sdp\r\n\r\n%s\r\n--b\r\nContent-Type: %s\r\n\r\n%s\r\n--b--"
    % (SDP, SCI, TARIFF_XML),
)
INVITE = (
    b"INVITE sip:+499001234567@127.0.0.1;user=phone SIP/2.0\r\n"
    b"Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1;rport\r\nMax-Forwards: 70\r\n"
    b'From: "A" <sip:+4930123456@127.0.0.1>;tag=far\r\nTo: <tel:+499001234567>\r\n'
    b"Call-ID: one\r\nCSeq: 1 INVITE\r\nP-Asserted-Identity: <tel:+4930123456>\r\n"
    b"Accept: application/sdp, application/vnd.etsi.aoc+xml, " + SCI
)


def sip_messages() -> Iterator[bytes]:
    response = b"SIP/2.0 200 OK\r\nReason: Q.850;cause=16" + INVITE[INVITE.index(b"\r") :]
    for head in (INVITE, response):
        for rest in (content(), OFFER, MIXED):
            length = len(rest.partition(b"\r\n\r\n")[2])
            yield b"%s\r\nContent-Length: %d%s" % (head, length, rest)


def calls() -> Iterator[bytes]:
    def isup(*messages: bytes) -> bytes:
        return script(*(b"I" + message for message in messages))

    ok, deleted = b"r200 OK" + content(), b"M250 $X OK\r\n"
    tariff, ack = isup(*apm(TARIFF_BER)), b"QACK" + content()
    endings = [script(b"QBYE" + content(), isup(RLC)), script(isup(REL), ok), b"O0"]
    reliably = b"\r\nRequire: 100rel\r\nSupported: timer\r\nSession-Expires: 90"
    prack = b"QPRACK\r\nRAck: $R" + content()
    ringing = script(b"C\1\0" + IAM, CREATED, b"R180 Ringing" + content())
    answered = [
        script(b"S" + INVITE + OFFER, CREATED, tariff, isup(ACM, ANM), ack),
        script(b"S" + INVITE + reliably + OFFER, CREATED, isup(ACM), prack, isup(ANM), ack),
        script(ringing, b"R200 OK" + MIXED, b"K1"),
        script(ringing, b"R183 Progress\r\nRSeq: 1" + reliably + MIXED, ok, b"R200 OK" + OFFER),
    ]
    middles = [script(isup(*apm(ber)), ok) for ber in BER]
    middles += [isup(message) for message in OTHER_ISUP]
    middles += [script(b"QINFO" + content(SCI, xml), b"K1") for xml in (TARIFF_XML, ADD_ON_XML)]
    middles += [script(b"QINVITE" + OFFER, ack), b"QUPDATE" + OFFER]
    for number, middle in enumerate(middles):
        for way, start in enumerate(answered):
            choice, ending = (number + 5 * way) % 16, endings[number % len(endings)]
            yield bytes([choice]) + script(start, middle, b"T\x30", ending, deleted)
    yield b"\0" + script(b"S" + INVITE + OFFER, tariff, b"QCANCEL" + content(), ack, isup(RLC))
    yield b"\0" + script(ringing, b"R486 Busy" + content(), isup(RLC))


def settings() -> Iterator[bytes]:
    [gateway] = files("gateway.toml")
    yield from files("gateway.toml", "examples/**/*.toml")
    for page in files("docs/*.md"):
        for block in re.findall(rb"```toml\n(.*?)```", page, re.DOTALL):
            yield gateway + block


def pasted() -> Iterator[bytes]:
    yield from (*BER_HEX, *BER, *XML, *sip_messages(), *files("tests/vectors/framing/*.hex"))
    rows = [(at, TARIFF_BER[at : at + 16].hex(" ")) for at in range(0, len(TARIFF_BER), 16)]
    yield "".join(f"{at:04x}  {row}   ....\n" for at, row in rows).encode()
    yield ", ".join(f"0x{octet:02x}" for octet in TARIFF_BER).encode()
    yield TARIFF_XML.decode().encode("utf-16")
    yield b'{"start":{"operators":[],"origination":{"network":"0.2.262.1.7","id":1}}}'


def write(target: str, seeds: Iterable[bytes], dictionary: Iterable[bytes] = ()) -> None:
    (CORPUS / target).mkdir(parents=True, exist_ok=True)
    for seed in seeds:
        (CORPUS / target / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    edges = [b"~~", b"\r\n", b"65535", b"4294967295", b"18446744073709551615", "é".encode()]
    escaped = ("".join(f"\\x{octet:02x}" for octet in word) for word in [*edges, *dictionary])
    (CORPUS / f"{target}.dict").write_text("".join(f'"{word}"\n' for word in sorted(escaped)))


def main() -> None:
    sip = words("sip/src/**/*.rs", "gateway/engine/src/call/**/*.rs")
    media = words("gateway/engine/src/media/**/*.rs")
    xml = words("codec-xml/src/**/*.rs") | {b"<![CDATA[", b"]]>", b"<!--", b"-->", b"&#x31;"}
    refused = [unhex(text) for text in files("tests/vectors/refused/*.hex")]
    write("ber", BER + refused + [bytes.fromhex(text) for text in CAI])
    write("xml", XML + AOC, xml)
    signals = [[IAM], [ACM, ANM], [REL, RLC], OTHER_ISUP, *map(apm, BER)]
    write("isup", (script(*(b"C\1\0" + message for message in some)) for some in signals))
    write("m3ua", associations())
    write("sip", sip_messages(), sip)
    restart = b"MRSIP 7 *@mgw MGCP 1.0\r\nRM: restart\r\n.\r\nDLCX 8 ds/1@mgw MGCP 1.0\r\nI: 1F\r\n"
    connected = script(b"O" + SDP, b"C1", CREATED, b"A" + SDP, b"U1")
    write("media", (script(connected, last, b"T\x20", b"D1") for last in (CREATED, restart)), media)
    write("input", pasted(), xml | words("gateway/src/input/*.rs", "codec-asn1/src/*.rs"))
    write("capture", files("tests/vectors/captures/*.pcap*"), [b"<q>", b"\x1b[2J", *sip])
    keys = ("engine/src/settings", "engine/src/media", "engine/src/config", "src/simulator")
    keys_and_prices = words(*(f"gateway/{it}/**/*.rs" for it in keys), "charging/src/**/*.rs")
    write("settings", settings(), keys_and_prices)
    lines = files("tests/vectors/*/*.jsonl", "tests/records/version-1/**/*.jo*")
    lines += files("tests/records/version-1/*.jsonl")
    fields = words("gateway/src/commands/cai/*.rs", "gateway/engine/src/records/*.rs")
    # An input's length chooses the command that reads it.
    write("events", (text + b"\n" * pad for text in lines for pad in range(4)), fields)
    write("engine", calls(), sip | media)


if __name__ == "__main__":
    main()
