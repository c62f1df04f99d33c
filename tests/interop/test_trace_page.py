"""The page of `trace --html`, as Chromium shows it."""

import html
import json
import os
import re
import shutil

from support.tools import TESTS, output, tariffgate

CAPTURES = TESTS / "vectors" / "captures"

# The page allows no script, so it is measured from a page that frames it.
PROBE = """<!DOCTYPE html><iframe src=page.html width=%d height=900></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  const shown = () => all("details").filter((call) => call.offsetHeight > 0).length;
  const before = shown();
  page.querySelector("label")?.click();
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    text: page.body.innerText,
    tags: [...new Set(all("*").map((element) => element.localName))],
    attributes: [...new Set(all("*").flatMap((element) => element.getAttributeNames()))],
    loaded: frames[0].performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    arrows: all("[open] .arrow").map((arrow) => arrow.innerText.trim()),
    marked: all("[open] .ladder .fault td:first-child").map((cell) => cell.innerText),
    curves: all("[open] .curve").map((curve) => [curve.classList[1], curve.getBBox().height]),
    shown: [before, shown()],
  });
};
</script>"""


def show(capture, folder, name="calls.pcap", width=1200):
    (folder / name).write_bytes(capture)
    output(tariffgate(), "trace", "--html", folder / "page.html", folder / name, statuses=(0, 1))
    (folder / "probe.html").write_text(PROBE % width)
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser, "Chromium is not installed"
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={folder / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    dom = output(browser, *flags, "--dump-dom", (folder / "probe.html").as_uri())
    return json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", dom, re.DOTALL)[1]))


def test_the_page_shows_the_ladder_the_fault_and_the_costs(tmp_path):
    # The faulty call, and behind it the records of the faithful one.
    capture = (CAPTURES / "tariff-differs.pcap").read_bytes()
    page = show(capture + (CAPTURES / "faithful.pcap").read_bytes()[24:], tmp_path)
    assert page["arrows"][:4] == ["INVITE", "IAM", "ACM", "APM tariff [1]"]
    assert page["marked"] == ["4", "7"]
    assert "2.375 EUR instead of 0.3275 EUR" in page["text"]
    heights = dict(page["curves"])
    assert abs(heights["SIP"] / heights["ISUP"] - 2.375 / 0.3275) < 0.05
    assert page["shown"] == [2, 1]
    assert (page["loaded"], page["overflow"]) == (0, 0)


def test_hostile_text_stays_text_on_a_narrow_screen(tmp_path):
    capture = (CAPTURES / "faithful.pcap").read_bytes()
    # Each has the length of what it replaces, so the frames stay whole.
    for harmless, hostile in [
        (b"Call-ID: one", b"Call-ID: <i>"),
        (b"+49305550100@", b"%3Cxmp%3E%22@"),
        (b"<currency>EUR<", b"<currency>'&\"<"),
    ]:
        assert harmless in capture
        capture = capture.replace(harmless, hostile)
    name = "<img src=x onerror=alert(1)>'\".pcap"
    page = show(capture, tmp_path, name, width=400)
    for text in [name, "Call-ID <i>", '<xmp>"', "malformed"]:
        assert text in page["text"]
    assert page["title"].startswith(name)
    assert not {"i", "xmp", "img", "script"} & set(page["tags"])
    assert not {"src", "href", "onerror"} & set(page["attributes"])
    assert (page["loaded"], page["overflow"]) == (0, 0)
