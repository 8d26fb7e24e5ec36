"""The merge of a winmail.dat with its mail: nothing is hidden, and every output says the same."""

import html
import os
import random
import re
import textwrap
from collections import Counter

import pytest
import viewer
import winmail as w
from harness import parse
from reading import bodies, convert, converted, files, parts, shape

SEEDS = int(os.environ.get("MAILSCRIBE_SEEDS", "150"))
CORRELATION_KEY, RTF_IN_SYNC = 0x007F, 0x0E1F
LETTER = "The roof repair starts on Monday and should take four days."
FORMS = {
    "html": lambda text: w.html(f"<html><head><style>p {{}}</style></head><body><p>{text}</p></body></html>"),
    "rtf": lambda text: w.rtf(rf"{{\rtf1\ansi\deff0\b {text}\par}}".encode()),
    "html in rtf": lambda text: w.rtf(rf"{{\rtf1\ansi\fromhtml1 {{\*\htmltag <p>}}{text}{{\*\htmltag </p>}}}}".encode()),
    "text in rtf": lambda text: w.rtf(rf"{{\rtf1\ansi\fromtext {text}}}".encode()),
    "plain": lambda text: {w.BODY: text},
}


@pytest.fixture
def views(mailscribe, tmp_path_factory):
    """views(mail) is what each route shows of it."""

    def by_route(mail):
        folder = tmp_path_factory.mktemp("extracted")
        mailscribe("extract", "-C", folder, "-", input=mail)
        mime, msg = convert(mail), mailscribe("convert", "--to", "msg", input=mail).stdout
        return {
            "mime": viewer.of_mail(mime),
            "mime as text": viewer.of_mail(mime, "text/plain"),
            "msg": viewer.of_msg(msg),
            "msg as text": viewer.of_msg(msg, plain=True),
            "extract": viewer.of_folder(folder),
        }

    return by_route


def assert_all_show(views, text):
    assert {route: view.text.split() for route, view in views.items()} == dict.fromkeys(views, text.split())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "own, shown",
    [
        (LETTER, None),
        ("\n", LETTER),
        (f"CAUTION: from outside.\n\n{LETTER}", None),
        (f"{LETTER}\n-- \nTo leave, write to leave@example.org", None),
        (f"Not agreed yet, Jürgen!\n\n-----Original Message-----\n{LETTER}\nFooter", None),
        ("Do not act on this yet.", f"Do not act on this yet. {LETTER}"),
        (LETTER.replace("four", "five"), f"{LETTER.replace('four', 'five')} {LETTER}"),
    ],
    ids=["same", "blank", "banner", "footer", "note and quotation", "note", "one word differs"],
)
def test_the_mails_own_words_and_the_body_are_shown_once(views, form, own, shown):
    source = w.mail(w.tnef(FORMS[form](LETTER)), own)
    assert_all_show(views(source), shown or own)
    assert len(bodies(converted(source), "html")) == (form in ("html", "rtf", "html in rtf"))


@pytest.mark.parametrize(
    "markup, text",
    [
        ('Ask <a href="mailto:jo@example.com">Jo</a> today', "Ask Jo<mailto:jo@example.com> today"),
        ('See <a href="https://example.com/a%20b">this</a> now', "See this<https://example.com/a%20b> now"),
        ('See <a href="http://example.com/">example.com</a>.', "See example.com<http://example.com/>."),
        ('See <a href="https://example.com/plans">this</a> now', "See this now"),
        ('Call <a href="tel:+15550100">us</a> now', "Call us<tel:+15550100> now"),
        ('One <img src="cid:image001.png@01D"> two', "One [cid:image001.png@01D] two"),
        ('One <img src="cid:a" alt="A red&#10;van"> two', "One [A red\n\nvan] two"),
        ('One <a href="https://example.com/x"><img src="https://example.com/i.png"></a> two',
         "One [https://example.com/i.png] <https://example.com/x> two"),
        ('One <img src="cid:a" alt="Description: a [red] van"> two', "One Description: a [red]\nvan two"),
        ('One <a href="https://example.com/x"><img src="cid:a" alt="Van"></a> two', "One <https://example.com/x> Van two"),
        ('<img src="cid:a" alt="Red van">Red van', "[Red van]\nRed van"),
        ("<ul><li>ink<ul><li>red</ul><li>paper</ul>", "  *   ink\n     o   red\n  *   paper"),
        ("<ol type=a><li>ink<li>paper</ol>", "  a.  ink\n  b.  paper"),
        ("<ol><li>ink<li>paper</ol>", "1.\tink\n2.\tpaper"),
        ("<ol><li>ink<li>paper</ol>", "*\tink\n*\tpaper"),
        ("<p>·<span>&nbsp;&nbsp;</span>ink</p><p>o<span>&nbsp;&nbsp; </span>red</p>", "*  ink\n\no   red"),
        ("Yes<hr><blockquote>Shall we go on?</blockquote>", "Yes\n________________\n> Shall we\n> go on?"),
        ("“It’s so” – well… © Acme™", "\"It's so\" - well... (c) Acme(tm)"),
        ("“It’s so” – Łódź 5 €", "?It?s so? ? ??d? 5 ?"),
        ("<table><tr><td>ink<td>4</table>", "ink\n\n4"),
        ("会議は月曜日の十時からです。", "会議は月曜日の\n十時からです。"),
        ("Well done <span style='font-family:Wingdings'>J</span>", "Well done :)"),
        ('Web: <a href="https://example.com/r">https://example.com/r</a>', "Web:  <https://example.com/r> https://example.com/r"),
        ('<a href="mailto:jo@example.com?subject=f%C3%BCr">Cancel</a>', "<mailto:jo@example.com?subject=f%C3%B\nCr> Cancel"),
        ('See <a href="https://example.com/a/b">this</a> now', "> See this <https://example.com/\n> a/b> now"),
        ('See <a href="https://example.com/a">this</a> now', "See [this](https://example.com/a) now"),
        (r'See <a href="\\files\plan.doc">this</a> now', r"See this<file:///\\files\plan.doc> now"),
        ("<ol><li>Who?</ol>I do.<ol start=2><li>When?</ol>", "  1.  Who?\n\nI do.\n\n  1.  When?"),
        ("<ol><li>ink<ol><li>red</ol></ol>", "(VIII) ink\n  8.1. red"),
        ("<ul><li>ink<li>paper</ul>", "● ink\n\uf0b7\tpaper"),
        ("<style>@font-face {font-family:Wingdings}</style>Jörg, Käthe and Léa", "Jörg, Käthe and Léa"),
        ("Acme® Jet™ © 1½ kg 5€ £4 3 m² 2×4", "AcmeR JetT C 11/2 kg 5EUR L4 3 m2 2x4"),
        ("Grüße aus der Straße, Œuvre ﬁn", "Gruesse aus der Strasse, OEuvre fin"),
        ("Jörg Nguyễn soft&shy;ware", "Jo\u0308rg Nguyen software"),
        ('One <img src="file:///C:/a.png"> two <img src="cid:b"> three', "One [X] two [Bild vom Absender entfernt.] three"),
        ('One <img src="cid:a"> two <input type=submit> three', "One <image001.png> two [Send] three"),
        ("[A] <font face=Wingdings>ß</font> [B] <font face=Wingdings>à</font> [C]", "[A] <-- [B] --> [C]"),
        ("A <font face=Wingdings>è</font> B <font face=Wingdings>JJ</font> C", "A è B JJ C"),
        ("Well done <font face=Wingdings>J</font>", "Well done 😊"),
    ],
)
@pytest.mark.parametrize("banner", ["", "CAUTION: from outside.\n\n"])
def test_outlooks_plain_text_is_no_second_body(markup, text, banner):
    stream = w.tnef(w.html(f"<p>{LETTER}</p>{markup}<p>With kind regards from Ann</p>"))
    output = convert(w.mail(stream, f"{banner}{LETTER}\n\n{text}\n\nWith kind regards from Ann"))
    shown = viewer.of_mail(output).text
    assert (shown.count("roof"), shown.count("CAUTION")) == (1, bool(banner))
    assert len(bodies(parse(output), "html")) == 1


@pytest.mark.parametrize(
    "markup, text",
    [
        ("It costs 1.50 now", "It costs 150 now"),
        ("It costs €5 now", "It costs $5 now"),
        ("Pay it now", "Pay it [do not!] now"),
        ("Pay it now", "Pay it <says who> now"),
        ("It costs 1,50 now", "It costs 150 now"),
        ("It is -5 now", "It is 5 now"),
        ("It is (-5) now", "It is (5) now"),
        ("It is -$5 now", "It is $5 now"),
        ("It is €5 now", "It is -€5 now"),
        ("It is $5 now", "It is $-5 now"),
        ("It is x=5 now", "It is x=-5 now"),
        ("Add 5 now", "Add .5 now"),
        ("Add $.50 now", "Add $50 now"),
        ("Add 5% now", "Add 5 now"),
        ("Add 1/2 now", "Add 12 now"),
        ("Add ½ now", "Add 1/4 now"),
        ("It costs €5 now", "It costs USD5 now"),
        ("It costs €5 now", "It costs £5 now"),
        ("Tests ✓ today", "Tests ✗ today"),
        ("Plan ® today", "Plan B ® today"),
        ("We do not agree", "We do agree"),
        ("We do – agree", "We do not agree"),
        ("We do ☺ agree", "We do not agree"),
        ('Do <img src="cid:a"> pay', "Do not pay"),
        ('Do <img src="cid:a"> pay', "Do [X] [not] pay"),
        ('Do <a href="https://example.com/">pay</a> it', "Do <not> pay it"),
        ("<ul><li>pay it</ul>", "Not pay it"),
        ("<ul><li>boxes</ul>", "* 12. boxes"),
        ("<p>12. March</p>", "13. March"),
        ("See https://example.com/41 now", "See https://example.com/42 now"),
        ("Pay it now", "Pay it <https://example.org/here> now"),
        ("Pay it now", "Pay it\nA. Smith objects\nnow"),
        ("Pay <span style='display:none'>nothing</span> now", "Pay nothing now"),
    ],
)
def test_a_difference_that_may_matter_is_shown(markup, text):
    stream = w.tnef(w.html(f"<p>{LETTER}</p>{markup}<p>With kind regards from Ann</p>"))
    shown = viewer.of_mail(convert(w.mail(stream, f"{LETTER}\n{text}\nWith kind regards from Ann"))).text
    assert text in shown and shown.count("roof") == 2


@pytest.mark.parametrize("edge", ['<img src="cid:a">', '<img alt="Phishing">', '<a href="https://example.com/">☺</a>'])
@pytest.mark.parametrize("added", ["[EXTERNAL]", "Phishing", "A", "<https://lists.example.org/leave>"])
def test_a_banner_or_footer_is_not_taken_for_a_picture_or_a_link(edge, added):
    smiley = "☺" * ("☺" in edge)
    source = w.mail(w.tnef(w.html(f"{edge}<p>{LETTER}</p>{edge}")), f"{added}\n\n{smiley}\n{LETTER}\n{smiley}\n\n{added}")
    shown = viewer.of_mail(convert(source)).text
    assert (shown.count(added), shown.count("roof")) == (2, 1)


ONE, TWO = "https://relay.example.net/?u=1&k=a", "https://relay.example.net/?u=2"
LINKS = '<a class=x href="https://example.com/a">plan</a>, <a href="https://example.com/b">costs</a>'


@pytest.mark.parametrize(
    "markup, text, targets",
    [
        (LINKS, f"plan<{ONE}>, costs<{TWO}>", [ONE, TWO]),
        (LINKS, f"<{ONE}> plan, <{TWO}> costs", [ONE, TWO]),
        (LINKS, f"plan, costs <{TWO[:20]}\n{TWO[20:]}>", ["https://example.com/a", TWO]),
        (LINKS, f"<https://example.com/a> plan, <{TWO}> costs", ["https://example.com/a", TWO]),
        ('<a href="https://example.com/a">https://example.com/a</a>.', f"{ONE}.", [ONE]),
        ('<a href="https://example.com/a">https://example.com/a</a>', f"{ONE} <{ONE}>", [ONE]),
        ('<a href="http://www.example.com/">www.example.com</a>', f"www.example.com<{ONE}>", [ONE]),
        ('<a href="https://example.com/a"><img src="https://example.com/i"></a>', f"[{TWO}] <{ONE}>", [ONE]),
        ("See https://example.com/a, please", f"See {ONE}, please", [ONE]),
    ],
)
def test_a_link_leads_where_a_relay_has_led_it(mailscribe, markup, text, targets):
    source = w.mail(w.tnef(w.html(f"<p>{LETTER}</p>{markup}<p>Regards</p>")), f"{LETTER}\n{text}\nRegards")
    for each in source, mailscribe("convert", "--to", "msg", input=source).stdout:
        output = convert(each)
        assert viewer.of_mail(output).text.count("roof") == 1
        [page] = bodies(parse(output), "html")
        assert [html.unescape(url) for url in re.findall(r'href="(.*?)"', page)] == targets
    kept = convert(source, "--keep-tnef")
    assert convert(kept, "--keep-tnef") == kept


@pytest.mark.parametrize("form", FORMS)
def test_every_route_has_a_rewritten_url_and_one_text(mailscribe, form):
    source = w.mail(w.tnef(FORMS[form](f"{LETTER} See https://example.com/a now")), f"{LETTER} See {TWO} now")
    for each in source, mailscribe("convert", "--to", "msg", input=source).stdout:
        mail = converted(each)
        assert TWO in (bodies(mail, "html") or bodies(mail))[-1]
        assert viewer.of_mail(convert(each)).text.count("roof") == 1


def test_a_sign_that_the_text_lacks_is_shown_by_every_route(views):
    assert_all_show(views(w.mail(w.tnef(w.html(f"{LETTER} Acme®")), f"{LETTER} AcmeR")), f"{LETTER} Acme®")


@pytest.mark.parametrize("props", [{}, {w.BODY: "Thanks for the cake J"}])
def test_the_text_has_the_smiley_of_the_html(props):
    stream = w.tnef(w.html("Thanks for the cake <span style='font-family:Wingdings'>J</span>") | props)
    assert bodies(converted(stream)) == ["Thanks for the cake ☺\n"]


@pytest.mark.parametrize("ending", ["<!-- ", "<div hidden>", "<style>", "<a href='", "<script>", "</html>"])
def test_broken_html_cannot_swallow_a_footer(views, ending):
    source = w.mail(w.tnef(w.html(f"<p>{LETTER}</p>{ending}")), f"{LETTER}\nLegal notice")
    assert all("Legal notice" in view.text for view in views(source).values())
    assert "hidden><div" not in "".join(bodies(converted(source), "html"))


def test_a_footer_part_that_broken_html_would_hide_in_the_msg_is_attached(mailscribe):
    stream = w.tnef(w.html(f"<p>{LETTER}</p><div hidden>"))
    source = w.HEAD + w.multipart(w.text_part(LETTER), w.encoded_part(stream), w.text_part("Legal notice"))
    msg = mailscribe("convert", "--to", "msg", input=source).stdout
    assert b"Legal notice" in [data for _, data in viewer.of_msg(msg).files]


@pytest.mark.parametrize("key, warns", [(b"<1@example.com>\0", False), (b"<2@example.com>\0", True)])
def test_a_stream_of_another_mail_hides_nothing_and_is_reported(mailscribe, views, key, warns):
    stream = w.tnef(w.html(LETTER) | {CORRELATION_KEY: key})
    source = b"X-MS-TNEF-Correlator:\n <1@example.com>\n" + w.mail(stream, "Can you open this?")
    assert_all_show(views(source), f"Can you open this? {LETTER}")
    for to in "mime", "msg":
        assert (b"another mail" in mailscribe("convert", "--to", to, input=source).stderr) == warns


def test_a_patch_keeps_its_tabs(views):
    patch = "int pump(void)\n{\n+\tsleep_ms(DELAY);\n \treturn\t0;\n}\n"
    escaped = patch.replace("\t", "").replace("{", r"\{").replace("}", r"\}").replace("\n", "\\line\n")
    props = FORMS["text in rtf"](escaped)
    assert bodies(converted(w.mail(w.tnef(props), patch))) == [patch]
    assert bodies(converted(w.tnef(props | {w.BODY: patch}))) == [patch]
    for view in views(w.mail(w.tnef(props), patch)).values():
        assert view.text.replace("\r", "").strip() == patch.strip()


@pytest.mark.parametrize("form", ["html", "plain"])
@pytest.mark.parametrize("internet, codec", [(20866, "koi8-r"), (1251, "cp1251"), (65001, "cp1251")])
def test_unlabelled_text_is_read_in_the_streams_code_page(views, form, internet, codec):
    text = "Добрый день! Отчёт за квартал готов."
    stream = w.tnef({w.HTML if form == "html" else w.BODY: text, w.INTERNET_CODEPAGE: internet}, codepage=1251)
    own = b"Content-Type: text/plain\n\n" + text.encode(codec)
    assert_all_show(views(w.HEAD + w.multipart(own, w.encoded_part(stream))), text)


def test_html_under_a_false_code_page_reads_the_same_by_every_route(views):
    text = "Klíče jsou u vrátného, přijďte včas."
    stream = w.tnef({w.HTML: f"<meta charset=windows-1250>{text}".encode("cp1250"), w.INTERNET_CODEPAGE: 65001})
    assert_all_show(views(w.mail(stream, "")), text)


@pytest.mark.parametrize("in_sync, price", [(1, "450"), (0, "400")])
def test_rtf_that_is_in_sync_outranks_html(views, in_sync, price):
    stream = w.tnef(w.html("400 euros") | FORMS["rtf"]("450 euros") | {RTF_IN_SYNC: in_sync})
    assert_all_show(views(w.mail(stream, "")), f"{price} euros")


def test_a_large_picture_in_rtf_does_not_keep_a_banner_out_of_the_msg(mailscribe):
    picture = rf"{{\pict\pngblip {(w.PNG + bytes(5_000_000)).hex()}}}"
    source = w.mail(w.tnef(FORMS["rtf"](LETTER + picture)), f"CAUTION\n{LETTER}")
    msg = mailscribe("convert", "--to", "msg", input=source).stdout
    assert viewer.of_msg(msg).text.split() == ["CAUTION", *LETTER.split()]


def test_a_text_beside_a_body_that_is_too_large_to_merge_is_attached(mailscribe):
    source = w.mail(w.tnef({w.BODY: w.Ansi(b"word " * 1_700_000)}), "CAUTION")
    result = mailscribe("convert", "--to", "msg", input=source)
    assert [data for _, data in viewer.of_msg(result.stdout).files] == [b"CAUTION"]
    assert b"too large" in result.stderr


def test_extract_does_not_depend_on_the_wrapper(mailscribe, tmp_path):
    inner = w.tnef({w.SUBJECT: "Drawings", w.BODY: "Inner"}, [w.file("floors.pdf")])
    stream = w.tnef(w.html(LETTER), [w.file("winmail.dat", inner)])
    mail = w.mail(stream, LETTER)
    for number, source in enumerate([stream, mail, mailscribe("convert", "--to", "msg", input=mail).stdout]):
        mailscribe("extract", "-C", tmp_path / str(number), "-", input=source)
        assert sorted(os.listdir(tmp_path / str(number))) == ["body (2).txt", "body.html", "body.txt", "floors.pdf"]


def test_a_file_in_both_is_attached_once_and_a_namesake_stays(views):
    stream = w.tnef({}, [w.file("invoice.pdf", b"same"), w.file("terms.pdf", b"new")])
    own = [w.encoded_part(data, f"application/pdf; name={name}")
           for name, data in [("invoice.pdf", b"same"), ("terms.pdf", b"old")]]
    for view in views(w.HEAD + w.multipart(w.text_part("Hello"), *own, w.encoded_part(stream))).values():
        assert view.files == [("invoice.pdf", b"same"), ("terms.pdf", b"new"), ("terms.pdf", b"old")]


def test_an_empty_file_is_not_taken_for_its_namesake(views):
    own = w.encoded_part(b"full", "application/pdf; name=a.pdf")
    source = w.HEAD + w.multipart(w.text_part("Hello"), own, w.encoded_part(w.tnef({}, [w.file("a.pdf", b"")])))
    assert all(view.files == [("a.pdf", b""), ("a.pdf", b"full")] for view in views(source).values())


@pytest.mark.parametrize("name, kind", [("Offer.MSG", "application/octet-stream"), ("Offer.msg", "application/ms-tnef"),
                                        ("Offer", "application/vnd.ms-outlook")])
@pytest.mark.parametrize("within_tnef", [False, True])
def test_tnef_labelled_as_a_message_file_is_an_attached_message(mailscribe, name, kind, within_tnef):
    inner = w.tnef({w.SUBJECT: "Our offer", w.BODY: LETTER}, [w.file("a.pdf")])
    part = w.encoded_part(inner, f"{kind}; name={name}")
    if within_tnef:
        part = w.encoded_part(w.tnef({}, [w.file(name, inner) | {w.MIME_TAG: kind}]))
    source = w.HEAD + w.multipart(w.text_part("See this"), part)
    for each in source, mailscribe("convert", "--to", "msg", input=source).stdout:
        mail = converted(each)
        assert shape(mail) == "mixed(plain rfc822(mixed(plain pdf)))"
        assert parts(mail, "message/rfc822")[0].get_content()["Subject"] == "Our offer"
    assert shape(parse(convert(source, "--keep-tnef"))).startswith("mixed(plain rfc822(mixed(plain pdf)) ")


def test_words_helper_files_are_not_listed():
    markup = (
        '<link rel=Edit-Time-Data href="cid:editdata.mso"><link href="cid:costs"><!-- <img src="cid:photo"> -->'
        '<!--[if !mso]><link rel=OLE-Object-Data href="cid:oledata.mso"><![endif]--><p>Costs</p>'
        '<!--[if gte vml 1]><v:imagedata src="cid:wmz" o:href="cid:png"/><![endif]-->'
    )
    named = {"image001.wmz": "wmz", "image002.png": "png", "costs.pdf": "costs", "photo.png": "photo"}
    attachments = [w.file(name) | {w.CONTENT_ID: cid} for name, cid in named.items()]
    mail = converted(w.tnef(w.html(markup), [*attachments, w.file("editdata.mso"), w.file("oledata.mso")]))
    listed = [part.get_filename() for part in mail.walk() if part.is_attachment()]
    assert listed == ["costs.pdf", "photo.png"]
    assert len(files(parts(mail, "multipart/related")[0])) == 4


class Generator:
    """Mail whose every word is unique, with the words and files that its recipient must see."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.count = 0
        self.words, self.files = [], []
        self.repeated = set()  # words that may be shown twice, since the two bodies differ

    def chance(self, share):
        return self.random.random() < share

    def unique(self):
        self.count += 1
        return f"{self.random.choice(['word', 'Term', 'x'])}{self.count:03}q"

    def sentence(self, least=1, most=12):
        words = [self.unique() for _ in range(self.random.randint(least, most))]
        self.words += words
        return " ".join(words)

    def file(self):
        self.files.append((f"{self.unique()}.pdf", self.random.randbytes(20)))
        return self.files[-1]

    def stream(self, depth):
        """The stream, its text and its own files."""
        text = self.sentence(8, 40) if self.chance(0.85) else ""
        own = [self.file() for _ in range(self.random.randint(0, 2))]
        attachments = [w.file(*each) for each in own]
        if depth < 2 and self.chance(0.3):
            inner = self.stream(depth + 1)[0]
            attachments.append(self.random.choice([w.message(inner), w.file("winmail.dat", inner), w.file("a.msg", inner)]))
        props = self.random.choice(list(FORMS.values()))(text) if text else {}
        return w.tnef(props, attachments), text, own

    def plain_form(self, text):
        """What Outlook, gateways and forwarders make of the text."""
        words = text.split() * self.chance(0.8)
        if words and self.chance(0.15):
            self.repeated.update(words)
            words.insert(self.random.randrange(len(words)), self.sentence())
        for note in "<mailto:jo@example.com>", " [cid:image001.png@01D]", "\n  *  ":
            if words and self.chance(0.3):
                words[self.random.randrange(len(words))] += note
        body = textwrap.fill(" ".join(words), self.random.randint(30, 76), break_long_words=False)
        body = textwrap.indent(body, "> " * self.chance(0.2))
        above, below = (self.sentence() if self.chance(0.4) else "" for _ in range(2))
        return f"{above}\n\n{body}\n-- \n{below}" if above or below else body

    def own_body(self, text):
        plain = self.plain_form(text)
        if self.chance(0.8):
            return w.text_part(plain)
        page = w.text_part("<html><body>" + plain.replace("<", "&lt;") + "</body></html>", "html")
        return self.random.choice([page, self.multipart(w.text_part(plain), page, subtype="alternative")])

    def multipart(self, *parts, subtype="mixed"):
        return w.multipart(*parts, subtype=subtype, boundary=f"b-{self.unique()}")

    def extra(self, depth):
        kind = self.random.randrange(5 if depth < 2 else 3)
        if kind < 2:
            return w.text_part(self.sentence(), ["plain", "html"][kind])
        if kind == 2:
            return self.file_part(*self.file())
        if kind == 3:
            return w.encoded_part(self.stream(depth + 1)[0])
        return b"Content-Type: message/rfc822\n\n" + self.mail(depth + 1)

    def file_part(self, name, data):
        return w.encoded_part(data, f"application/pdf; name={name}")

    def mail(self, depth=0):
        stream, text, own_files = self.stream(depth)
        pair = [self.own_body(text), w.encoded_part(stream)]
        if self.chance(0.1):
            pair.reverse()
        if self.chance(0.1):
            return w.HEAD + self.multipart(*pair, subtype="alternative")
        body = [*pair, *(self.file_part(*each) for each in own_files if self.chance(0.3))]
        body = [self.multipart(*body)] if self.chance(0.3) else body
        before, after = ([self.extra(depth) for _ in range(self.random.choice([0, 0, 1, 2]))] for _ in range(2))
        return w.HEAD + self.multipart(*before, *body, *after)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_route_shows_every_word_and_file_once(views, seed):
    made = Generator(seed)
    source = made.mail()
    found = views(source)
    added = viewer.of_mail(convert(source, "--keep-tnef"))
    found["mime, keeping the TNEF"] = viewer.View(added.text, [each for each in added.files if each[0] != "winmail.dat"])
    counts = {route: Counter(re.findall(r"\w+\d{3}q", view.text)) for route, view in found.items()}
    for route, view in found.items():
        assert set(counts[route]) == set(made.words), route
        assert {word for word, count in counts[route].items() if count > 1} <= made.repeated, route
        assert counts[route] == counts["mime"], route
        assert view.files == sorted(made.files), route
