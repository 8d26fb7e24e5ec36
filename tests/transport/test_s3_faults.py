"""An S3 server that misbehaves as MinIO will not: its answers are written by each test."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, quote, urlsplit

import pytest
from archive import letter, rule, wait_empty, wait_row
from harness import LOOPBACK, free_port
from milter import Milter
from spool_fixtures import *  # noqa: F403

STORED = (200, {"ETag": '"1"'}, b"")


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        query = {name: values[0] for name, values in parse_qs(urlsplit(self.path).query).items()}
        self.server.requests.append((self.path, body))
        code, headers, content = self.server.answer(query, body)
        self.send_response(code)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_PUT = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server(folder):
    (folder / "secret").write_text("secret\n")
    with ThreadingHTTPServer((LOOPBACK, free_port()), Handler) as server:
        server.requests = []
        server.endpoint = f"http://{LOOPBACK}:{server.server_port}"
        server.rule = rule("s3://bucket", endpoint=server.endpoint, username="key", password_file=folder / "secret", manifests="no")
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def error(code, name, headers=None):
    return code, headers or {}, f"<Error><Code>{name}</Code><Message>No \x1b[2J</Message></Error>".encode()


@pytest.mark.root
def test_only_a_stored_object_counts_as_delivered(start, postfix, server):
    later = {"Retry-After": 60}
    failures = [
        ((200, {}, b"<html>Welcome</html>"), "not S3"),
        ((307, {"Location": f"{server.endpoint}/elsewhere"}, b""), "HTTP 307"),
        (error(500, "InternalError", later), "InternalError"),
        (error(503, "SlowDown", later), "SlowDown"),
        (error(409, "ConditionalRequestConflict"), "Conflict"),
        (error(403, "AccessDenied"), "AccessDenied"),
        (error(412, "PreconditionFailed"), "cannot be read back"),
        ((400, {}, b"<Error>" * 100000), "HTTP 400"),
        ((200, {"ETag": '"1"', "Content-Length": 9, "Connection": "close"}, b""), "9 bytes"),
    ]
    milter = start(server.rule)
    for number, (answer, text) in enumerate(failures, 1):
        server.answer = lambda _, body: answer if body else error(404, "NoSuchKey")
        postfix.send(letter()) if number == 1 else milter.ctl("flush")
        assert text in wait_row(milter, attempts=number)["error"]
    server.answer = lambda _, body: STORED if body else error(404, "NoSuchKey")
    milter.ctl("flush")
    wait_empty(milter)
    assert len({path for path, _ in server.requests} - {"/bucket?object-lock="}) == 1
    assert len({body for _, body in server.requests if body}) == 1
    assert "\x1b" not in milter.log()


def listing(keys, next_key=None):
    versions = "".join(
        f"<Version><Key>{quote(key)}</Key><VersionId>v{number}</VersionId><IsLatest>true</IsLatest><Size>4</Size></Version>"
        for number, key in enumerate(keys)
    )
    more = f"true</IsTruncated><NextKeyMarker>{next_key}</NextKeyMarker>" if next_key else "false</IsTruncated>"
    return 200, {}, f"<ListVersionsResult><EncodingType>url</EncodingType><IsTruncated>{more}{versions}</ListVersionsResult>".encode()


def fetch(folder, server, pages, content=b"mail"):
    """`pages` has the answer for each key marker."""

    def answer(query, _):
        if "versionId" in query:
            return 200, {}, content
        return listing([]) if "prefix" in query else pages[query.get("key-marker")]

    server.answer = answer
    result = Milter(folder / "milter", server.rule).ctl("fetch", "archive", "-C", folder / "a/copy", check=False)
    return result, [path for path in folder.glob("a/**/*") if path.is_file()]


def test_no_name_leads_out_of_the_folder(folder, server):
    names = ["../out", f"{folder}/a/out", "2026/01/01/../../../../out.eml", "2026/01/01/../1.eml", "..", ".hidden", "a\nb\x1b", "x" * 1000]
    result, files = fetch(folder, server, {None: listing(names)})
    assert result.returncode == 0 and b"\x1b" not in result.stdout
    assert [path.parent for path in files] == [folder / "a/copy/others"] * len(names)
    assert result.stdout.count(b"is not named as a record") == len(names)


def test_no_link_is_followed(folder, server):
    (folder / "a/copy").mkdir(parents=True)
    (folder / "a/elsewhere").mkdir()
    (folder / "a/copy/2026").symlink_to(folder / "a/elsewhere")
    result, files = fetch(folder, server, {None: listing(["2026/01/01/node/1.eml"])})
    assert result.returncode == 74 and not files


def test_every_page_is_read_and_a_listing_that_circles_is_an_error(folder, server):
    pages = {None: listing(["a"], "a"), "a": listing(["b"], "b"), "b": listing(["c"])}
    result, files = fetch(folder, server, pages)
    assert result.returncode == 0 and len(files) == 3
    files[0].write_bytes(b"")
    assert b"Fetched 1; already there: 2" in fetch(folder, server, pages)[0].stdout
    result, _ = fetch(folder, server, pages | {"b": listing(["b"], "b")})
    assert result.returncode != 0 and b"not a listing" in result.stderr


@pytest.mark.parametrize("content", [b"ma", b"mail and more"])
def test_object_of_the_wrong_size_leaves_no_file(folder, server, content):
    result, files = fetch(folder, server, {None: listing(["a"])}, content)
    assert result.returncode == 69 and b"its size" in result.stderr and not files
