"""A bucket in memory, behind a server on loopback that has the habits of other S3 servers than MinIO."""

import base64
import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlsplit
from xml.sax.saxutils import escape

from harness import LOOPBACK

NAME = "journal"
PAGE_SIZE = 2


@dataclass
class Answer:
    """A status of 0 drops the connection. With `cut`, it is dropped after that many bytes of the body."""

    status: int
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)
    cut: int | None = None


@dataclass
class Request:
    method: str
    key: str
    query: dict[str, str]
    headers: dict[str, str]
    body: bytes


@dataclass
class Version:
    """Without a body it is a delete marker."""

    key: str
    body: bytes | None
    modified: str = "2026-01-01T00:00:00.000Z"
    archived: bool = False


def error(status: int, code: str, more: str = "", **headers: str) -> Answer:
    body = f"<Error><Code>{code}</Code><Message>No</Message>{more}</Error>"
    return Answer(status, body.encode(), {name.replace("_", "-"): value for name, value in headers.items()})


def _element(name: str, text: object) -> str:
    return f"<{name}>{text}</{name}>"


class Bucket:
    """`meddle` gets each request and the function that serves it, and returns the answer."""

    def __init__(self) -> None:
        self.versions: list[Version] = []
        self.requests: list[Request] = []
        self.meddle: Callable[[Request, Callable[[Request], Answer]], Answer] = lambda request, serve: serve(request)
        self.heeds_conditions = True
        self.escapes_marker = True
        self.own_host = False
        bucket = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_GET(self) -> None:
                url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
                if not bucket.own_host and url.path == "/":
                    return self.answer(Answer(200, b"<ListAllMyBucketsResult/>"))
                key = unquote(url.path.removeprefix("" if bucket.own_host else f"/{NAME}"))[1:]
                headers = {name.lower(): value for name, value in self.headers.items()}
                request = Request(self.command, key, dict(parse_qsl(url.query, True)), headers, body)
                bucket.requests.append(request)
                self.answer(bucket.meddle(request, bucket.serve))

            do_PUT = do_GET

            def answer(self, answer: Answer) -> None:
                self.close_connection = answer.status == 0 or answer.cut is not None
                if answer.status != 0:
                    self.send_response(answer.status)
                    for name, value in (answer.headers | {"Content-Length": str(len(answer.body))}).items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(answer.body[: answer.cut])

            def log_message(self, format: str, *_: Any) -> None:
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        self.port = self._server.server_port

    def serve(self, request: Request) -> Answer:
        if request.method == "PUT":
            return self._put(request)
        if request.key:
            return self._get(request)
        if "object-lock" in request.query:
            enabled = _element("ObjectLockEnabled", "Enabled")
            return Answer(200, _element("ObjectLockConfiguration", enabled).encode())
        return self._list_versions(request.query) if "versions" in request.query else self._list_objects(request.query)

    def _latest(self, key: str) -> Version | None:
        return next((version for version in reversed(self.versions) if version.key == key), None)

    def _put(self, request: Request) -> Answer:
        if base64.b64decode(request.headers["content-md5"]) != hashlib.md5(request.body).digest():
            return error(400, "BadDigest")
        if self.heeds_conditions and "if-none-match" in request.headers and self._latest(request.key):
            return error(412, "PreconditionFailed")
        self.versions.append(Version(request.key, request.body))
        return Answer(200, headers={"ETag": '"1"'})

    def _get(self, request: Request) -> Answer:
        number = request.query.get("versionId")
        version = self.versions[int(number)] if number else self._latest(request.key)
        if version is None or version.body is None:
            return error(404, "NoSuchKey")
        if version.archived:
            return error(403, "InvalidObjectState")
        return Answer(200, version.body, {"ETag": hashlib.md5(version.body).hexdigest()})

    def _item(self, name: str, version: Version, more: str = "") -> str:
        facts = _element("LastModified", version.modified) + _element("Size", len(version.body or b""))
        return _element(name, _element("Key", quote(version.key)) + facts + more)

    def _page(self, name: str, items: list[str], onward: str) -> Answer:
        head = _element("EncodingType", "url") + _element("IsTruncated", str(len(items) > PAGE_SIZE).lower())
        return Answer(200, _element(name, head + onward + "".join(items[:PAGE_SIZE])).encode())

    def _list_versions(self, query: dict[str, str]) -> Answer:
        start = (query.get("key-marker", ""), -int(query.get("version-id-marker", -1)))
        order = sorted((version.key, -number) for number, version in enumerate(self.versions))
        found = [(key, -rank) for key, rank in order if key.startswith(query.get("prefix", "")) and (key, rank) > start]
        items, onward = [], ""
        for key, number in found:
            version = self.versions[number]
            more = _element("VersionId", number) + _element("IsLatest", str(version is self._latest(key)).lower())
            items.append(self._item("DeleteMarker" if version.body is None else "Version", version, more))
        if len(found) > PAGE_SIZE:
            key, number = found[PAGE_SIZE - 1]
            marker = quote(key) if self.escapes_marker else escape(key)
            onward = _element("NextKeyMarker", marker) + _element("NextVersionIdMarker", number)
        return self._page("ListVersionsResult", items, onward)

    def _list_objects(self, query: dict[str, str]) -> Answer:
        start = base64.b64decode(query.get("continuation-token", "")).decode() or query.get("start-after", "")
        latest = {version.key: version for version in self.versions}
        keys = sorted(key for key in latest if key.startswith(query.get("prefix", "")) and key > start)
        token = base64.b64encode(keys[PAGE_SIZE - 1].encode()).decode() if len(keys) > PAGE_SIZE else ""
        items = [self._item("Contents", latest[key]) for key in keys]
        return self._page("ListBucketResult", items, _element("NextContinuationToken", token))

    def __enter__(self) -> "Bucket":
        threading.Thread(target=self._server.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
