"""Delivery to a real MinIO, and mailscribe-ctl fetch."""

import datetime
import json
import re
import shutil

import pytest
from archive import certify, entries, letter, status, wait_empty, wait_row
from harness import open_folder, wait_for
from minio import SECRET_KEY, Minio, find_minio
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def minio():
    program = find_minio() or pytest.skip("there is neither MinIO nor micromamba to install it")
    with open_folder() as folder, Minio(program, folder) as server:
        server.make_bucket("locked")
        server.make_bucket("plain", locking=False)
        yield server


def records(minio, place):
    bucket, prefix = place.split("/", 1)
    return minio.versions(bucket, f"{prefix}/2")


def problems(milter):
    return wait_for(lambda: " ".join(status(milter)["problems"]), "a problem")


def doctor(milter):
    return milter.ctl("doctor", "--no-postfix", check=False).stdout.decode()


@pytest.mark.parametrize("lock", ["compliance", "governance"])
def test_record_is_stored_and_locked(start, postfix, minio, mailscribe, lock):
    place, mail = f"locked/{lock} ü+&", letter(body=b"%078d\r\n" % 0 * 40000)
    milter = start("hostname = Node1.example.com\n" + minio.rule(place, retain="7y", lock=lock))
    postfix.send(mail)
    wait_empty(milter)
    (version,) = records(minio, place)
    assert re.fullmatch(r"[^/]+/\d{4}/\d\d/\d\d/node1\.example\.com/[0-9A-F]{22}-1\.eml", version.key)
    stored = minio.request("GET", f"locked/{version.key}")
    assert mailscribe("original", input=stored.body).stdout == mail
    assert stored.headers["x-amz-object-lock-mode"] == lock.upper()
    until = datetime.date.fromisoformat(stored.headers["x-amz-object-lock-retain-until-date"][:10])
    assert 7 * 365 + 1 <= (until - datetime.date.today()).days <= 7 * 365 + 4
    assert minio.request("DELETE", f"locked/{version.key}", {"versionId": version.id}).status == 400
    assert status(milter)["destinations"][0]["delivered"] == 1
    assert "accepts the keys" in doctor(milter) and "can lock objects." in doctor(milter)
    assert "may store records" in doctor(milter) and len(records(minio, place)) == 1


def test_repeat_makes_no_second_object(start, postfix, minio, folder):
    milter = start(minio.rule("missing/repeat"))
    postfix.send(letter())
    wait_row(milter)
    (entry,) = entries(milter)
    shutil.copy(entry, folder / "entry")
    milter.configure(minio.rule("locked/repeat", retain="1d"))
    milter.ctl("reload")
    wait_empty(milter)
    (folder / "entry").rename(entry)
    milter.ctl("flush")
    wait_empty(milter)
    assert len(records(minio, "locked/repeat")) == 1 and "was already stored" in milter.log()


def test_object_that_squats_on_a_name_does_not_pass_for_the_record(start, postfix, minio):
    milter = start("hostname = node\n" + minio.rule("missing/squat"))
    postfix.send(letter())
    row = wait_row(milter)
    day = datetime.datetime.fromtimestamp(row["received"], datetime.timezone.utc)
    minio.request("PUT", f"plain/squat/{day:%Y/%m/%d}/node/{row['id']}-1.eml", body=b"Not it")
    milter.configure(minio.rule("plain/squat"))
    milter.ctl("reload")
    wait_empty(milter)
    bodies = sorted(minio.request("GET", f"plain/{one.key}").body for one in records(minio, "plain/squat"))
    assert len(bodies) == 2 and b"Not it" in bodies and any(b"Letter one" in body for body in bodies)


@pytest.mark.parametrize(
    "bucket, keys, error",
    [
        ("plain", {"retain": "7y"}, "cannot lock objects"),
        ("missing", {}, "NoSuchBucket"),
        ("locked", {"username": "stranger"}, "InvalidAccessKeyId"),
    ],
)
def test_wrong_settings_pause_until_they_are_mended(start, postfix, minio, bucket, keys, error):
    prefix = error.replace(" ", "-")
    milter = start(minio.rule(f"{bucket}/{prefix}", **keys))
    postfix.send(letter())
    assert error in problems(milter) and error in wait_row(milter)["error"]
    assert re.search(f"PROBLEM .*{error}", doctor(milter))
    assert not minio.versions(bucket, prefix)
    assert SECRET_KEY.encode() not in entries(milter)[0].read_bytes() + milter.log().encode()
    milter.configure(minio.rule(f"locked/{prefix}", retain="7y"))
    milter.ctl("reload")
    wait_empty(milter)
    assert len(records(minio, f"locked/{prefix}")) == 1


def test_tls_is_verified_and_a_restart_of_the_server_loses_nothing(start, postfix, minio, folder):
    secure = Minio(minio.program, folder / "minio")
    certify(secure.certificate)
    secure.certificate.with_suffix(".key").rename(secure.certificate.with_name("private.key"))
    with secure:
        secure.make_bucket("tls")
        milter = start(secure.rule("tls/journal", connections=1))
        postfix.send(letter(1))
        assert "certificate" in problems(milter)
        milter.configure(secure.rule("tls/journal", connections=1, ca_file=secure.certificate))
        milter.ctl("reload")
        wait_empty(milter)
        secure.stop()
        secure.start()
        postfix.send(letter(2))
        wait_empty(milter)
        assert len(records(secure, "tls/journal")) == 2
        assert milter.log().count("status=deferred") == 1


def test_fetch_finds_hidden_records_and_they_verify(start, postfix, minio, mailscribe, folder):
    milter = start("hostname = dovecot.example.com\n" + minio.rule("locked/audit", retain="1d"))
    for number in range(3):
        postfix.send(letter(number))
    wait_empty(milter)
    milter.ctl("seal")
    wait_for(lambda: b"Fetched 0; already there: 0" not in milter.ctl("fetch", "bucket", "-C", folder / "early", "--until", "2000").stdout, "a manifest")
    milter.stop()
    deleted, replaced, _ = records(minio, "locked/audit")
    assert minio.request("DELETE", f"locked/{deleted.key}").status == 204
    (folder / "keys").write_bytes(milter.ctl("key").stdout)

    report = milter.ctl("fetch", "bucket", "-C", folder / "copy").stdout.decode()
    assert re.search(f"{deleted.key}: .* is a delete marker", report)
    assert re.search(f"{deleted.key}: .* is hidden", report) and "reported: 2." in report
    mailscribe("verify", "--keys", folder / "keys", folder / "copy")
    assert len(json.loads(mailscribe("search", "--json", folder / "copy").stdout)) == 3

    minio.request("PUT", f"locked/{replaced.key}", body=letter("forged"))
    report = milter.ctl("fetch", "bucket", "-C", folder / "copy").stdout.decode()
    assert re.search(f"{replaced.key}: .* is hidden", report) and "Fetched 1;" in report
    assert len(list(folder.glob("copy/2*/*/*/*"))) == 4


def test_fetch_by_date(start, minio, folder):
    days = ["2025/12/31", "2026/01/01", "2026/01/31", "2026/02/01", "manifests/2020/01/01"]
    for day in days:
        minio.request("PUT", f"plain/dates/{day}/node/1.eml", body=day.encode())
    minio.request("PUT", "plain/dates-of-others/2026/01/02/node/1.eml", body=b"Another prefix")
    milter = start(minio.rule("plain/dates"))
    milter.ctl("fetch", "bucket", "-C", folder / "copy", "--since", "2026-01", "--until", "2026-01")
    found = [path.read_text() for path in sorted(folder.glob("copy/**/1.*.eml"))]
    assert found == [days[1], days[2], days[4]]
    for wrong in (["other"], ["bucket", "--since", "May"], ["bucket", "--since", "2027", "--until", "2026"]):
        assert milter.ctl("fetch", *wrong, "-C", folder / "copy", check=False).returncode == 64
