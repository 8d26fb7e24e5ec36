"""export --as html: what its pages show, and that hostile mail does nothing in Chromium."""

import io
import re
import socketserver
import threading

import harness
import pytest
from browser import Browser
from cli_support import put
from PIL import Image
from records import letter, record

WINMAIL = (harness.SOURCE / "examples/winmail.eml").read_bytes()
SCRIPT = "window.ran=1;new Image().src='URL/script'"
ATTACKS = [
    f"<script>{SCRIPT}</script><script src=URL/src></script><img src=x onerror=\"{SCRIPT}\">",
    f"<a href=\"javascript:{SCRIPT}\">a</a><a href=URL/link ping=URL/ping>link</a><map><area href=URL/area></map>",
    "<form action=URL/form><input name=a value=typed><button>Send</button><input type=image src=URL/input></form>",
    "<img src=URL/img srcset='URL/srcset 1x'><picture><source srcset=URL/source><img></picture><image src=URL/image>",
    "<table background=URL/table><tr><td background=URL/td>x</table><body background=URL/body>",
    "<link rel=stylesheet href=URL/sheet><link rel=preconnect href=URL><link rel=prefetch href=URL/prefetch>",
    "<style>@import 'URL/import';@font-face{font-family:f;src:url(URL/font)}p{font-family:f;background:url(URL/css)}</style><p>x",
    r"<style>b{background:\75rl(URL/escape)}i{background:image-set('URL/set' 1x)}u{--a:url(URL/var);background:var(--a)}</style><b>x</b><i>x</i><u>x</u>",
    "<p style='background:u/**/rl(URL/comment);list-style:url(URL/list);cursor:url(URL/cursor),auto'>x<p style='background:&#117;rl(URL/entity)'>x",
    "<iframe src=URL/frame></iframe><object data=URL/object></object><embed src=URL/embed><video poster=URL/poster src=URL/video></video>",
    f"<svg onload=\"{SCRIPT}\"><image href=URL/svg /><style><img src=x onerror=\"{SCRIPT}\"></style></svg>",
    f"<noscript><p title=\"</noscript><img src=x onerror={SCRIPT}>\"></noscript><math><mtext><table><mglyph><style><!--</style><img title=\"--><img src=URL/math>\"></table></math>",
    f"<<x>script>{SCRIPT}<</x>/script><style>p{{font-family:'<<!---->/style><img src=URL/style>'}}</style><!--><img src=URL/short>-->",
    "<img src=cid:drawing><img src=../index.html><base href=URL/><img src=relative>",
]
REFRESH = "<meta http-equiv=refresh content='0;url=URL/refresh'>"
SVG = f"<svg xmlns='http://www.w3.org/2000/svg'><script>{SCRIPT}</script><image href='URL/attached'/></svg>"
CLICK_ALL = "for (const e of document.querySelectorAll('section *')) e.click?.()"


def png():
    file = io.BytesIO()
    Image.new("RGB", (40, 30), "teal").save(file, "PNG")
    return file.getvalue()


def html_letter(html, *arguments):
    mail = letter(*arguments)
    mail.add_alternative(html, subtype="html")
    return mail


def export(folder, mails, *filters):
    for number, mail in enumerate(mails):
        put(folder / f"in/{number:06}", bytes(mail))
    harness.run(harness.CLI, "export", "--as=html", "-C", folder / "out", *filters, folder / "in")
    harness.run("env", "-C", folder / "out", "sha256sum", "--strict", "-c", "SHA256SUMS")
    return folder / "out"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("browser")) as browser:
        yield browser


@pytest.fixture
def remote():
    """A host that counts connections, so that one without a request shows too."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            server.seen.append(None)
            server.seen.append(self.rfile.readline())
            self.wfile.write(b"HTTP/1.0 204 No Content\r\n\r\n")

    with socketserver.ThreadingTCPServer((harness.LOOPBACK, 0), Handler) as server:
        server.daemon_threads, server.seen = True, []
        server.url = f"http://{harness.LOOPBACK}:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def visit(browser, path):
    """Whether a script ran, after a click on everything in the mail."""
    if not browser.open(path):
        return False
    browser.value(CLICK_ALL)
    return browser.value("new Promise(done => setTimeout(() => done('ran' in window), 200))")


def test_winmail_is_opened(mailscribe, tmp_path):
    out = export(tmp_path, [record(WINMAIL, "--format", "rfc822")] * 2)
    mailscribe("extract", "-C", tmp_path / "files", harness.SOURCE / "examples/winmail.eml")
    assert sorted(path.name for path in out.iterdir()) == ["000001", "SHA256SUMS", "index.html", "loadfile.csv", "report.txt"]
    assert sorted(path.name for path in (out / "000001").iterdir()) == ["Grüße.txt", "mail.html", "report.pdf"]
    assert (out / "000001/report.pdf").read_bytes() == (tmp_path / "files/report.pdf").read_bytes()
    assert "report.pdf; Grüße.txt" in (out / "loadfile.csv").read_text()


@pytest.mark.parametrize("options, shown", [(["-sign"], "At noon?"), (["-sign", "-nodetach"], "At noon?"), (["-encrypt"], "shown: encrypted")])
def test_smime(tmp_path, options, shown):
    key = tmp_path / "key.pem"
    harness.run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=Ann", "-keyout", key, "-out", tmp_path / "ann.pem")
    who = ["-signer", tmp_path / "ann.pem", "-inkey", key] if "-sign" in options else [tmp_path / "ann.pem"]
    mail = harness.run("openssl", "smime", *options, "-from", "ann@example.com", *who, input=bytes(letter())).stdout
    assert shown in (export(tmp_path, [mail]) / "000001/mail.html").read_text()


def test_a_meeting_shows_when_and_where(tmp_path):
    event = ["BEGIN:VEVENT", "UID:1", "SUMMARY:Audit", "DTSTART:20260304T133000Z", "LOCATION:Room <4>", "END:VEVENT"]
    mail = letter()
    mail.add_alternative("\n".join(["BEGIN:VCALENDAR", "METHOD:REQUEST", *event, "END:VCALENDAR"]), subtype="calendar")
    page = (export(tmp_path, [mail]) / "000001/mail.html").read_text()
    assert "2026-03-04 13:30 UTC" in page and "Room &lt;4&gt;" in page and "Inferred from headers" in page


def test_no_file_keeps_a_name_that_runs_or_collides(tmp_path):
    mail = letter()
    names = ["mail.html", "a.svg", "setup.exe", "../../x.js", "A.pdf", "a.PDF", "a (2).pdf", "desktop.ini", "m.docm", "logo", "é" * 200 + ".pdf"]
    for name in names:
        data = png() if name == "logo" else b"MZ\0" if name.endswith(("exe", "docm")) else name.encode()
        mail.add_attachment(data, "application", "octet-stream", filename=name)
    found = {path.name for path in (export(tmp_path, [mail]) / "000001").iterdir()}
    assert found == {
        "mail.html", "mail.html.txt", "a.svg.txt", "setup.exe.bin", "x.js.txt", "A.pdf", "a (2).PDF", "a (2) (3).pdf",
        "desktop.ini.txt", "m.docm.bin", "logo.png", "é" * 50 + ".pdf",
    }


@pytest.mark.peer
def test_a_page_shows_the_envelope_the_format_and_the_pictures(browser, tmp_path):
    mail = html_letter("<style>.sum{color:red}</style><p class=sum>The <b>merger</b></p><img src=cid:logo>", "<b>Plan</b>", "merger")
    mail.get_payload()[1].add_related(png(), "image", "png", cid="<logo>")
    mail.add_attachment(letter("Earlier", "The forwarded words"))
    out = export(tmp_path, [record(mail, "--rcpt", "bob@example.com", "--rcpt", "di@example.com", "--expanded", "board@example.com")], "--text=merger")
    browser.open(out / "index.html")
    assert browser.value("document.querySelector('mark').textContent") == "merger"
    assert browser.value("document.querySelector('td>a').textContent") == "<b>Plan</b>"
    browser.open(out / browser.value("document.querySelector('td>a').getAttribute('href')"))
    text = browser.value("document.body.innerText")
    assert re.search(r"(Bcc|Recipient)\sdi@example.com via board@example.com", text)
    assert "<b>Plan</b>" in text and "The forwarded words" in text
    assert browser.value("getComputedStyle(document.querySelector('.sum')).color") == "rgb(255, 0, 0)"
    assert browser.value("document.querySelector('section img').naturalWidth") == 40


@pytest.mark.peer
@pytest.mark.parametrize("defence", ["both", "sanitizer", "policy", "none"])
def test_hostile_html_does_nothing(browser, remote, tmp_path, defence):
    """Each defence holds alone, and without either the attacks work."""
    html = "".join(ATTACKS).replace("URL", remote.url)
    mail = html_letter(html + REFRESH.replace("URL", remote.url), html, html)
    mail.get_payload()[1].add_related(SVG.replace("URL", remote.url).encode(), "image", "svg+xml", cid="<drawing>")
    out = export(tmp_path, [mail])
    page = out / "000001/mail.html"
    text = page.read_text()
    if defence in ("sanitizer", "none"):
        text = re.sub(r'<meta http-equiv="Content-Security-Policy".*', "", text, count=1)
    if defence in ("policy", "none"):
        # No policy stops a refresh, a link or an early connection.
        text += "<section>" + html.replace("<a href=http", "<a x=").replace("<area", "<x").replace("preconnect", "x")
    page.write_text(text)
    assert visit(browser, page) == (defence == "none")
    if defence == "none":
        harness.wait_for(lambda: any(b"/img" in line or b"/srcset" in line for line in remote.seen if line), "a request")
        return
    assert browser.value("location.href") == page.as_uri()
    assert not visit(browser, out / "index.html")
    assert [line for line in remote.seen if line or defence != "policy"] == []


@pytest.mark.peer
def test_attached_pages_do_nothing_when_opened(browser, remote, tmp_path):
    html = ("<html>Readable" + ATTACKS[0] + ATTACKS[3] + REFRESH).replace("URL", remote.url).encode()
    mail = letter()
    for name in ["a.html", "a.xhtml", "a.mht", "a", "a.unknown", "a.txt", "a.png", "a.doc", "a.bin"]:
        mail.add_attachment(html, "text", "html", filename=name)
    mail.add_attachment(html + b"\0", "application", "octet-stream", filename="b.html")
    mail.add_attachment(SVG.replace("URL", remote.url).encode(), "image", "svg+xml", filename="a.svg")
    mail.add_attachment(html_letter(html.decode()))
    folder = export(tmp_path, [mail]) / "000001"
    assert len(list(folder.iterdir())) == 13
    assert [path.name for path in folder.iterdir() if visit(browser, path)] == []
    assert remote.seen == []
    browser.open(folder / "mail.html")
    assert "Readable" in browser.value("document.querySelector('aside section').innerText")


@pytest.mark.peer
def test_a_mail_cannot_hide_or_cover_its_envelope(browser, tmp_path):
    css = "header,nav,th,*,body~*,html header{display:none!important}}header{display:none}@media screen{header{display:none}}"
    cover = "position:fixed;top:0;z-index:9;margin-top:-900px;height:2000px;background:white"
    out = export(tmp_path, [html_letter(f"<style>{css}</style>"), html_letter(f"</div></section><div style='{cover}'>Forged</div>")])
    for page in out.glob("*/mail.html"):
        browser.open(page)
        on_top = "(e => (r => r.height > 0 && document.elementFromPoint(r.x + 5, r.y + 5) == e)(e.getBoundingClientRect()))"
        assert browser.value(f"[...document.querySelectorAll('header th')].every({on_top})")


@pytest.mark.peer
def test_long_and_wide_mail_prints_in_full(browser, tmp_path):
    lines = "".join(f"<p>line{number}</p>" for number in range(300))
    style = "<style>@media print{p{display:none}}body{height:100%;overflow:hidden}</style>"
    wide = "<table width=3000><tr><td nowrap>" + "word " * 200 + "<td width=1500>rightmost</table>"
    wide += "<table><tr>" + "<td>Wednesday" * 30 + f"<td>§</table><table><tr><td>{'m' * 300}<td>beyond</table>"
    mail = html_letter(f"{style}<div style='height:50px;overflow:auto'>{lines}</div>{wide}<pre>{'x ' * 400}ending</pre>")
    browser.open(export(tmp_path, [mail]) / "000001/mail.html")
    words = harness.run("pdftotext", "-", "-", input=browser.pdf()).stdout.decode().split()
    assert [word for word in words if word.startswith("line")] == [f"line{number}" for number in range(300)]
    assert words.count("word") == 200 and words.index("word") > words.index("line299")
    assert {"rightmost", "§", "beyond", "ending"} <= set(words)


@pytest.mark.peer
def test_the_index_filters_its_rows(browser, tmp_path):
    browser.open(export(tmp_path, [letter(f"Order no{number}x") for number in range(205)]) / "index.html")
    browser.value("document.querySelector('input').focus()")
    browser.call("Input.insertText", text="ORDER no204x")
    assert harness.wait_for(lambda: browser.value("document.querySelector('output').value"), "the filter") == "1 of 205 rows"
    link = browser.value("document.querySelector('tr:not([hidden]) a').getAttribute('href')")
    assert "Order no204x" in (tmp_path / "out" / link).read_text()
