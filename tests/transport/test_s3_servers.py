"""Delivery, fetch and doctor against the habits of AWS, Backblaze B2, Ceph, Garage and R2."""

import dataclasses
import shutil
import time

import pytest
from archive import entries, letter, status, wait_empty, wait_row
from bucket_server import NAME, Answer, Bucket, Version, error
from harness import LOOPBACK, wait_for
from milter import Milter
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root


@pytest.fixture
def bucket():
    with Bucket() as server:
        yield server


@pytest.fixture
def settings(folder, bucket):
    (folder / "secret").write_text("secret\n")

    def made(prefix="mail", host=LOOPBACK, **keys):
        keys = {"endpoint": f"http://{host}:{bucket.port}", "username": "key", "manifests": "no"} | keys
        lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
        return f"[journal bucket]\ndeliver = s3://{NAME}/{prefix}\npassword_file = {folder}/secret\n{lines}"

    return made


@pytest.fixture
def ctl(folder, settings):
    """Gives the exit status and all output."""

    def ran(*arguments, **keys):
        result = Milter(folder / "tool", settings(**keys)).ctl(*arguments, check=False)
        return result.returncode, (result.stdout + result.stderr).decode()

    return ran


@pytest.fixture
def fetch(folder, ctl):
    """Also gives the contents of the copy."""

    def ran(*arguments, **keys):
        code, text = ctl("fetch", "bucket", "-C", folder / "copy", *arguments, **keys)
        return code, text, sorted(path.read_bytes() for path in folder.glob("copy/**/*") if path.is_file())

    return ran


def fill(bucket, prefix="mail", count=5):
    added = [Version(f"{prefix}/2026/01/0{day}/node/{day}.eml", f"{prefix} {day}".encode()) for day in range(1, count + 1)]
    bucket.versions += added
    return [version.body for version in added]


def refuse_conditions(request, serve):
    return error(501, "NotImplemented") if "if-none-match" in request.headers else serve(request)


def test_a_new_record_takes_one_request(start, postfix, bucket, settings):
    milter = start(settings())
    postfix.send(letter())
    wait_empty(milter)
    assert [request.method for request in bucket.requests] == ["PUT"]


@pytest.mark.parametrize("habit", ["refuses", "ignores"])
def test_repeat_makes_no_second_object_without_conditional_puts(start, postfix, bucket, settings, folder, habit):
    bucket.meddle = lambda *_: error(403, "AccessDenied")
    milter = start(settings(retain="1d"))
    postfix.send(letter())
    wait_row(milter)
    (entry,) = entries(milter)
    shutil.copy(entry, folder / "entry")
    bucket.heeds_conditions = False
    bucket.meddle = refuse_conditions if habit == "refuses" else lambda request, serve: serve(request)
    milter.ctl("flush")
    wait_empty(milter)
    (folder / "entry").rename(entry)
    milter.ctl("flush")
    wait_empty(milter)
    assert len(bucket.versions) == 1 and "was already stored" in milter.log()
    assert "x-amz-object-lock-mode" in [request for request in bucket.requests if request.body][-1].headers
    assert "cannot lock" not in milter.log()


def test_keys_that_may_only_write_deliver_a_repeat(start, postfix, bucket, settings):
    bucket.meddle = lambda *_: error(403, "AccessDenied")
    milter = start(settings())
    postfix.send(letter())
    wait_row(milter)
    bucket.meddle = lambda request, serve: serve(request) if request.body else error(403, "AccessDenied")
    milter.ctl("flush")
    wait_empty(milter)
    assert len(bucket.versions) == 1


@pytest.mark.parametrize("stored", [False, True])
def test_routine_failure_of_a_put_delays_nothing(start, postfix, bucket, settings, stored):
    failures = []

    def meddle(request, serve):
        if not (request.body and failures):
            return serve(request)
        if stored:
            serve(request)
        return Answer(failures.pop())

    bucket.meddle, bucket.heeds_conditions = meddle, False
    milter = start(settings())
    for number, code in enumerate([500, 502, 503, 504, 429, 0], 1):
        failures.append(code)
        postfix.send(letter(number))
        wait_empty(milter)
        assert len(bucket.versions) == number and not failures
    assert "deferred" not in milter.log()


def test_fetch_outlasts_routine_failures(bucket, fetch):
    bodies, seen = fill(bucket), set()
    failures = [Answer(code) for code in (500, 502, 503, 504, 429, 0)]

    def meddle(request, serve):
        name = (request.key, str(request.query))
        if name in seen:
            return serve(request)
        seen.add(name)
        return failures.pop() if failures else dataclasses.replace(serve(request), cut=3)

    bucket.meddle = meddle
    assert fetch() == (0, "Fetched 5; already there: 0; reported: 0.\n", bodies)


def test_retries_are_bounded_and_heed_retry_after(bucket, fetch):
    times = []

    def meddle(request, serve):
        times.append(time.monotonic())
        return error(503, "SlowDown", Retry_After="1" if len(times) == 1 else "0")

    bucket.meddle = meddle
    code, text, _ = fetch()
    assert code == 69 and "SlowDown" in text
    assert len(times) == 5 and times[1] - times[0] >= 1


@pytest.mark.parametrize("answer", [error(501, "NotImplemented"), error(400, "InvalidRequest"), None])
def test_fetch_from_a_server_without_versions(bucket, fetch, answer):
    def meddle(request, serve):
        if "versionId" in request.query:
            return error(501, "NotImplemented")
        if "versions" in request.query:
            return answer or serve(dataclasses.replace(request, query={}))
        return serve(request)

    bodies = fill(bucket, "a+b %", 7)
    bucket.meddle = meddle
    assert fetch("--since", "2026-01-02", prefix="a+b %")[2] == bodies[1:]
    code, text, found = fetch(prefix="a+b %")
    assert (code, found) == (0, bodies)
    assert "lists no versions" in text and "Fetched 1; already there: 6; reported: 0." in text


def test_fetch_does_not_do_without_versions_that_are_denied(bucket, fetch):
    fill(bucket)
    bucket.meddle = lambda request, serve: error(403, "AccessDenied") if "versions" in request.query else serve(request)
    code, text, found = fetch()
    assert code == 78 and "AccessDenied" in text and not found


@pytest.mark.parametrize("escapes", [True, False])
@pytest.mark.parametrize("prefix", ["a+b", "100%", "a%2Bb", "a b&ü"])
def test_marker_is_read_whether_or_not_it_is_escaped(bucket, fetch, prefix, escapes):
    bucket.escapes_marker = escapes
    bodies = fill(bucket, prefix)
    assert fetch(prefix=prefix) == (0, "Fetched 5; already there: 0; reported: 0.\n", bodies)


@pytest.mark.parametrize("denied", [None, "content-md5", "x-amz-object-lock-mode"])
def test_doctor_tries_a_put_and_stores_nothing(bucket, ctl, denied):
    bucket.meddle = lambda request, serve: error(403, "AccessDenied") if denied in request.headers else serve(request)
    _, text = ctl("doctor", "--no-postfix", retain="7y")
    assert ("may store records" in text) == (denied is None)
    assert ("refuses to store records (HTTP 403 AccessDenied" in text) == (denied is not None)
    assert not bucket.versions


@pytest.mark.parametrize(
    "answer, advice",
    [
        (error(301, "PermanentRedirect", x_amz_bucket_region="eu-west-3"), "region = eu-west-3"),
        (Answer(301, headers={"X-Amz-Bucket-Region": "eu-west-3"}), "region = eu-west-3"),
        (error(400, "AuthorizationHeaderMalformed", "<Region>eu-west-3</Region>"), "region = eu-west-3"),
        (error(301, "PermanentRedirect", "<Endpoint>eu.example.com</Endpoint>"), "endpoint = https://eu.example.com"),
    ],
)
def test_the_right_region_is_named(start, postfix, bucket, settings, fetch, ctl, answer, advice):
    bucket.meddle = lambda *_: answer
    milter = start(settings())
    postfix.send(letter())
    wait_for(lambda: advice in str(status(milter)["problems"]), "the advice")
    assert advice in fetch()[1] and advice in ctl("doctor", "--no-postfix")[1]


@pytest.mark.parametrize("own_host", [True, False])
@pytest.mark.parametrize("prefix", ["mail", ""])
def test_endpoint_that_starts_with_the_buckets_name(start, postfix, bucket, settings, fetch, own_host, prefix):
    bucket.own_host, keys = own_host, {"host": f"{NAME}.localhost", "prefix": prefix}
    milter = start(settings(**keys))
    postfix.send(letter())
    wait_empty(milter)
    assert bucket.versions[0].key.startswith(f"{prefix}/2".lstrip("/"))
    if own_host:
        fill(bucket, f"{NAME}/{prefix}".rstrip("/"))
    code, text, found = fetch(**keys)
    assert code == 0 and "reported: 0" in text
    assert found == sorted(version.body for version in bucket.versions)


def test_archived_objects_are_reported_once_with_the_way_to_get_them(bucket, fetch):
    bodies = fill(bucket)
    for version in bucket.versions[:4]:
        version.archived = True
    code, text, found = fetch()
    assert (code, found) == (69, bodies[4:]) and len(text.splitlines()) == 2
    assert "archival storage class: 4," in text and "restore-object" in text
    for version in bucket.versions:
        version.archived = False
    assert fetch() == (0, "Fetched 4; already there: 1; reported: 0.\n", bodies)


@pytest.mark.parametrize(
    "name, deleted, copies, keys, reported",
    [
        ("2019/03/01", "2026-03-02", 1, {"retain": "7y"}, 0),
        ("2019/03/01", "2026-03-02", 0, {"retain": "7y"}, 0),
        ("2019/03/01", "2026-03-02", 2, {"retain": "7y"}, 1),
        ("2019/03/01", "2026-02-27", 1, {"retain": "7y"}, 2),
        ("2019/03/01", "2026-03-02", 1, {"retain": "7y", "retain_from": "year_end"}, 2),
        ("2019/03/01", "2026-03-02", 1, {}, 2),
        ("manifests/2019/03/01", "2026-03-02", 1, {"retain": "7y"}, 2),
    ],
)
def test_expiry_after_retain_is_no_tampering(bucket, fetch, name, deleted, copies, keys, reported):
    key = f"mail/{name}/node/1.eml"
    # With the first, a page ends between the marker and the version that it hides.
    bucket.versions += [Version(f"mail/{name}/node/0.eml", b"kept")] + [Version(key, b"old") for _ in range(copies)]
    bucket.versions.append(Version(key, None, f"{deleted}T00:00:00.000Z"))
    code, text, found = fetch(**keys)
    assert code == 0 and f"reported: {reported}." in text and len(found) == 1 + copies
    assert ("Expired after retain: 1." in text) == (reported < 2)
