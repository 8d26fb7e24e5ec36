"""A private MinIO on loopback, and an S3 client that shares no code with the daemon's."""

import base64
import fcntl
import hashlib
import hmac
import http.client
import os
import shutil
import ssl
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

from harness import LOOPBACK, PATIENCE, free_port, listens, run, wait_for
from unpack import CACHE

ACCESS_KEY = "journal-writer"
SECRET_KEY = "a/secret+of=forty-characters-or-so"


def find_minio() -> Path | None:
    """Debian has no MinIO, so it comes from conda-forge, where there is a micromamba."""
    prefix = CACHE / "minio-server"
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(f"{prefix}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (prefix / "bin/minio").exists() and shutil.which("micromamba"):
            channel = ["--override-channels", "-c", "conda-forge"]
            run("micromamba", "create", "-y", "-q", "-p", prefix, *channel, "minio-server")
    found = shutil.which("minio", path=f"{prefix}/bin:{os.environ['PATH']}")
    return Path(found) if found else None


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes


@dataclass
class Version:
    key: str
    id: str
    is_delete_marker: bool


def _authorization(method: str, path: str, query: str, headers: dict[str, str]) -> str:
    names = ";".join(sorted(headers))
    lines = "".join(f"{name}:{headers[name]}\n" for name in sorted(headers))
    request = "\n".join([method, path, query, lines, names, headers["x-amz-content-sha256"]])
    scope = f"{headers['x-amz-date'][:8]}/us-east-1/s3/aws4_request"
    text = ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, hashlib.sha256(request.encode()).hexdigest()]
    key = f"AWS4{SECRET_KEY}".encode()
    for part in [*scope.split("/"), "\n".join(text)]:
        key = hmac.digest(key, part.encode(), "sha256")
    return f"AWS4-HMAC-SHA256 Credential={ACCESS_KEY}/{scope}, SignedHeaders={names}, Signature={key.hex()}"


class Minio:
    """It speaks TLS if its folder holds certs/public.crt and certs/private.key."""

    def __init__(self, program: Path, folder: Path) -> None:
        self.program, self.folder, self.port = program, folder, free_port()
        self.process: subprocess.Popen[bytes] | None = None
        self.certificate = folder / "certs/public.crt"
        self.secret_file = folder / "secret"
        (folder / "certs").mkdir(parents=True, exist_ok=True)
        self.secret_file.write_text(SECRET_KEY + "\n")
        self.secret_file.chmod(0o600)

    @property
    def endpoint(self) -> str:
        return f"{'https' if self.certificate.exists() else 'http'}://{LOOPBACK}:{self.port}"

    def rule(self, place: str, name: str = "bucket", **keys: object) -> str:
        """`place` is bucket/prefix."""
        usual = {"endpoint": self.endpoint, "username": ACCESS_KEY, "password_file": self.secret_file}
        lines = [f"{key} = {value}\n" for key, value in (usual | keys).items()]
        return f"[journal {name}]\ndeliver = s3://{place}\n" + "".join(lines)

    def start(self) -> "Minio":
        quiet = {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}
        env = {"HOME": str(self.folder), "MINIO_ROOT_USER": ACCESS_KEY, "MINIO_ROOT_PASSWORD": SECRET_KEY}
        words = ["server", "--quiet", "--address", f"{LOOPBACK}:{self.port}", "--certs-dir", "certs", "data"]
        with open(self.folder / "log", "ab") as log:
            self.process = process = subprocess.Popen(
                [str(self.program), *words], cwd=self.folder, env=quiet | env, stdout=log, stderr=log
            )
        wait_for(lambda: process.poll() is not None or self._ready(), "MinIO")
        if process.poll() is not None:
            raise RuntimeError((self.folder / "log").read_text())
        return self

    def _ready(self) -> bool:
        return listens(self.port) and self.request("GET", "").status == 200

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
        self.process = None

    def request(
        self,
        method: str,
        place: str,
        query: dict[str, str] | None = None,
        body: bytes = b"",
        headers: dict[str, str] | None = None,
    ) -> Answer:
        path = "/" + quote(place)
        text = "&".join(f"{name}={quote(value, safe='')}" for name, value in sorted((query or {}).items()))
        signed = (headers or {}) | {
            "host": f"{LOOPBACK}:{self.port}",
            "content-md5": base64.b64encode(hashlib.md5(body).digest()).decode(),
            "x-amz-content-sha256": hashlib.sha256(body).hexdigest(),
            "x-amz-date": time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()),
        }
        connection = http.client.HTTPConnection(LOOPBACK, self.port, PATIENCE)
        if self.certificate.exists():
            context = ssl.create_default_context(cafile=self.certificate)
            connection = http.client.HTTPSConnection(LOOPBACK, self.port, timeout=PATIENCE, context=context)
        try:
            authorization = _authorization(method, path, text, signed)
            connection.request(method, f"{path}?{text}", body, signed | {"authorization": authorization})
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())
        finally:
            connection.close()

    def make_bucket(self, name: str, locking: bool = True) -> None:
        lock = {"x-amz-bucket-object-lock-enabled": "true"} if locking else {}
        answer = self.request("PUT", name, headers=lock)
        if answer.status != 200:
            raise RuntimeError(answer.body)

    def versions(self, bucket: str, prefix: str = "") -> list[Version]:
        """The first thousand."""
        page = ElementTree.fromstring(self.request("GET", bucket, {"versions": "", "prefix": prefix}).body)
        return [
            Version(item.findtext("{*}Key", ""), item.findtext("{*}VersionId", ""), item.tag.endswith("Marker"))
            for item in page
            if item.tag.endswith(("}Version", "}DeleteMarker"))
        ]

    def __enter__(self) -> "Minio":
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
