"""The daemon under load behind Postfix, against its previous release, always_bcc and MIMEDefang."""

import contextlib
import functools
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from archive import ADDRESS, certify, rule
from harness import LOOPBACK, PATIENCE, free_port, listens, parse, wait_for
from inputs import KB, MB, plain_mail, tnef_mail_of_size
from measure import verdict
from milter import Milter
from mta import Postfix
from previous import VERSION, previous_build
from sink import Sink
from unpack import installed, library_path, unpack

CLIENTS = 8
ROUNDS = int(os.environ.get("MAILSCRIBE_BENCH_ROUNDS", "5"))
ROOMY = "message_size_limit = 0\nmailbox_size_limit = 0\nvirtual_mailbox_limit = 0\n"
NOBODY = 65534

Condition = Callable[[], bool]


@contextlib.contextmanager
def running(*words: object) -> Iterator["subprocess.Popen[bytes]"]:
    env = os.environ | {"LD_LIBRARY_PATH": library_path(unpack("postfix"))}
    with subprocess.Popen([str(word) for word in words], env=env) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def sink(port: int, count: int = 1 << 30) -> Iterator[Condition]:
    """Postfix's own test server. Gives whether it has taken `count` messages."""
    program = unpack("postfix") / "usr/sbin/smtp-sink"
    with running(program, "-u", "nobody", "-M", count, f"{LOOPBACK}:{port}", 256) as process:
        wait_for(lambda: listens(port), "smtp-sink")
        yield lambda: process.poll() is not None


def family(pid: int) -> list[Path]:
    """The folders in /proc of a process and its children."""
    children = "".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [Path(f"/proc/{each}") for each in [pid, *children.split()]]


def processor_seconds(pid: int, own: bool = True) -> float:
    """User and system time of a process's children, living or dead, and its `own`."""
    ticks = 0
    for index, process in enumerate(family(pid)):
        with contextlib.suppress(OSError):
            times = (process / "stat").read_text().rpartition(")")[2].split()[11:15]
            ticks += sum(map(int, times if own or index > 0 else times[2:]))
    return ticks / os.sysconf("SC_CLK_TCK")


def flood(postfix: Postfix, mails: list[bytes], count: int, *ends: Condition) -> float:
    """Messages a second, until they are relayed, and each of `ends` holds."""
    source = [postfix.root / "usr/sbin/smtp-source", "-f", "alice@example.com", "-t", "bob@example.com"]
    share = ["-s", CLIENTS // len(mails), "-m", count // len(mails)]
    paths = [postfix.folder / f"{index}.eml" for index in range(len(mails))]
    for path, mail in zip(paths, mails):
        path.write_bytes(mail)
    os.sync()
    with contextlib.ExitStack() as stack:
        start = time.perf_counter()
        for path in paths:
            stack.enter_context(running(*source, *share, "-F", path, f"{LOOPBACK}:{postfix.port}"))
        while not all(ended() for ended in ends):
            if time.perf_counter() - start > PATIENCE:
                raise TimeoutError(postfix.log()[-2000:])
            time.sleep(0.005)
        seconds = time.perf_counter() - start
    return count / seconds


@dataclass
class Archive:
    """How each contender reaches it, and whether it has all the copies."""

    rules: str
    main: str
    is_full: Condition
    master: str = ""


ArchiveMaker = Callable[[Path, int], contextlib.AbstractContextManager[Archive]]


def by_bcc(transport: str) -> str:
    return f"always_bcc = {ADDRESS}\ntransport_maps = inline:{{{ADDRESS}={transport}}}\n"


@contextlib.contextmanager
def smtp_archive(_: Path, count: int, name: str = "archive", form: str = "msg") -> Iterator[Archive]:
    port = free_port()
    with sink(port, count) as is_full:
        yield Archive(rule(f"smtp://{LOOPBACK}:{port}", name, format=form), by_bcc(f"relay:[{LOOPBACK}]:{port}"), is_full)


@contextlib.contextmanager
def tls_archive(place: Path, count: int) -> Iterator[Archive]:
    """smtp-sink has no TLS, so this is a second Postfix, which discards what it has taken."""
    certificate = place / "archive.pem"
    certify(certificate)
    manager = "tlsmgr unix - - n 1000? 1 tlsmgr\n"
    main = f"smtpd_tls_security_level = encrypt\nsmtpd_tls_cert_file = {certificate}\n"
    main += f"smtpd_tls_key_file = {certificate.with_suffix('.key')}\ndefault_transport = discard\n"
    with Postfix(place / "archive", None, free_port(), main, manager) as server:
        server_at = f"[{LOOPBACK}]:{server.port}"
        rules = rule(f"smtp://{LOOPBACK}:{server.port}", format="msg", starttls="required", ca_file=certificate)
        sending = by_bcc(f"relay:{server_at}") + f"smtp_tls_policy_maps = inline:{{{server_at}=encrypt}}\n"
        yield Archive(rules, sending, lambda: server.log().count("status=sent") >= count, manager)


@contextlib.contextmanager
def maildir_archive(place: Path, count: int) -> Iterator[Archive]:
    new = place / "mail/journal/new"
    (place / "mail").mkdir()
    shutil.chown(place / "mail", NOBODY)
    main = by_bcc("virtual") + f"virtual_mailbox_base = {place}/mail\nvirtual_mailbox_maps = inline:{{{ADDRESS}=journal/}}\n"
    main += f"virtual_uid_maps = static:{NOBODY}\nvirtual_gid_maps = static:{NOBODY}\n"
    rules = rule(f"maildir:{new.parent}", format="msg")
    yield Archive(rules, main, lambda: new.is_dir() and len(os.listdir(new)) >= count, "virtual unix - n n - - virtual\n")


@contextlib.contextmanager
def two_archives(place: Path, count: int) -> Iterator[Archive]:
    with smtp_archive(place, count) as first, smtp_archive(place, count, "second") as second:
        yield Archive(first.rules + second.rules, "", lambda: first.is_full() and second.is_full())


@contextlib.contextmanager
def dead_archive(*_: object) -> Iterator[Archive]:
    rules = rule(f"smtp://{LOOPBACK}:{free_port()}", format="msg")
    yield Archive(rules + "[spool]\nretry_min = 1s\nretry_max = 1s\n", "", lambda: True)


@contextlib.contextmanager
def no_archive(*_: object) -> Iterator[Archive]:
    yield Archive("", "", lambda: True)


@contextlib.contextmanager
def mimedefang(place: Path) -> Iterator[str]:
    """Gives its socket. Its paths are compiled in, so it gets a /usr and an /etc with its files."""
    # The package needs Net::DNS to start, and does not say so.
    root, spool = unpack("mimedefang", "libconvert-tnef-perl", "libnet-dns-perl"), place / "defang"
    spool.mkdir()
    shutil.chown(spool, NOBODY)
    # Its manual asks for a spool in memory.
    mounts = 'mount -t overlay -o "lowerdir=$0/etc:/etc" private /etc && mount -t tmpfs work "$1" && shift && exec "$@"'
    work, own_filter = spool / "work", shutil.copy(Path(__file__).with_name("defang-filter.pl"), spool)
    work.mkdir()
    common = f"-D -U nobody -z {work}"
    script = f"""trap 'kill $multiplexor $milter' TERM
        mimedefang-multiplexor {common} -s {spool}/mx.sock -m {CLIENTS} -x {CLIENTS} -w 0 -r 100000 -q 100 -F {own_filter} &
        multiplexor=$!
        while [ ! -S {spool}/mx.sock ]; do sleep 0.1; done
        mimedefang {common} -q -X -m {spool}/mx.sock -p $0 &
        milter=$!
        wait; wait"""
    socket = spool / "milter.sock"
    with running(*installed(root), "sh", "-c", mounts, root, work, "sh", "-c", script, socket):
        wait_for(lambda: listens(socket), "MIMEDefang")
        socket.chmod(0o666)
        yield f"unix:{socket}"


@dataclass
class Result:
    rate: float
    cost: float = 0  # the milter's milliseconds of processor time for each mail
    worker_cost: float = 0


def contend(folder: Path, name: str, make_archive: ArchiveMaker, mails: list[bytes], count: int) -> Result:
    # All new each time: a sink ends before its last reply, which leaves a message queued.
    place, relay = folder / f"{time.monotonic_ns():x}", free_port()
    place.mkdir()
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, place, ignore_errors=True)
        archive = stack.enter_context(make_archive(place, count))
        relayed = stack.enter_context(sink(relay, count))
        socket = process = None
        if name != "always_bcc":
            milter = Milter(place / "milter", "[tnef]\nmax_size = 1G\n" + archive.rules)
            if name == "previous":
                milter.program = previous_build() / "milter/mailscribe-milter"
            socket, process = stack.enter_context(milter).socket, milter.process
        main = ROOMY + ("" if socket else archive.main)
        postfix = stack.enter_context(Postfix(place / "postfix", socket, relay, main, archive.master))

        def spent() -> list[float]:
            return [processor_seconds(process.pid, own) for own in (True, False)] if process else []

        before = spent()
        rate = flood(postfix, mails, count, relayed, archive.is_full)
        costs = [(end - start) * 1000 / count for start, end in zip(before, spent())]
    return Result(rate, *costs)


def medians(**trials: Callable[[], Result]) -> dict[str, Result]:
    """Runs them by turns, after one round to warm up."""
    rounds = [{name: trial() for name, trial in trials.items()} for _ in range(ROUNDS + 1)][1:]
    columns = {name: zip(*(vars(each[name]).values() for each in rounds)) for name in trials}
    return {name: Result(*(float(statistics.median(column)) for column in values)) for name, values in columns.items()}


def compare(
    folder: Path, work: str, archive: ArchiveMaker, mails: list[bytes], count: int, cost: float = 0, rate: float = 0
) -> None:
    """`cost` and `rate` are the targets, where there are any."""
    names = ("ours", "previous", "always_bcc")
    results = medians(**{name: functools.partial(contend, folder, name, archive, mails, count) for name in names})
    ours, previous, bcc = results.values()
    figures = f"mailscribe {ours.cost:.2f} ms and {ours.rate:.0f}/s, version {VERSION} {previous.cost:.2f} ms"
    figures += f" and {previous.rate:.0f}/s, always_bcc {bcc.rate:.0f}/s"
    if cost:
        verdict(f"{work}: processor time against version {VERSION}", figures, ours.cost / previous.cost, cost, at_most=True)
    if rate:
        verdict(f"{work}: rate against always_bcc", figures, ours.rate / bcc.rate, rate)


def small(folder: Path) -> None:
    compare(folder, "10 KB mail to an SMTP archive", smtp_archive, [plain_mail(10 * KB)], 2400, cost=0.68, rate=0.92)


def both(folder: Path) -> None:
    archive = functools.partial(smtp_archive, form="both")
    compare(folder, "10 KB mail to an SMTP archive, in its default format", archive, [plain_mail(10 * KB)], 2400, rate=0.92)


def with_40_headers(mail: bytes) -> bytes:
    hop = "Received: from mx{0}.example.net (mx{0}.example.net [192.0.2.{0}])\n\tby mx.example.com; Mon, 15 Jan 2024 10:30:00 +0000\n"
    added = [hop.format(number) for number in range(5)]
    added += [f"X-Filter-{number}: passed; score=0.{number}\n" for number in range(40 - len(added) - len(parse(mail)))]
    return "".join(added).encode() + mail


def headers(folder: Path) -> None:
    compare(folder, "The same with 40 headers", smtp_archive, [with_40_headers(plain_mail(10 * KB))], 2400, cost=0.78)


def big(folder: Path) -> None:
    compare(folder, "1 MB mail, half of it TNEF", smtp_archive, [plain_mail(MB), tnef_mail_of_size(MB)], 240, cost=0.72)


def starttls(folder: Path) -> None:
    compare(folder, "10 KB mail, with STARTTLS to the archive", tls_archive, [plain_mail(10 * KB)], 1200, rate=1.3)


def virtual(folder: Path) -> None:
    compare(folder, "10 KB mail to a Maildir, against virtual(8)", maildir_archive, [plain_mail(10 * KB)], 2400, rate=0.8)


def conversion(folder: Path) -> None:
    mails, count = [tnef_mail_of_size(100 * KB)], 800

    def defang() -> Result:
        place, relay = folder / f"{time.monotonic_ns():x}", free_port()
        place.mkdir()
        with mimedefang(place) as socket, Postfix(place / "postfix", socket, relay, ROOMY) as postfix:
            with Sink(relay) as mailbox:
                postfix.send(mails[0])
                names = {part.get_filename() for part in parse(mailbox.wait()[0].data).walk()}
            if "winmail.dat" in names or "file0.pdf" not in names:
                raise RuntimeError(f"MIMEDefang has left the attachments {names}")
            with sink(relay, count) as relayed:
                return Result(flood(postfix, mails, count, relayed))

    ours, theirs = medians(ours=lambda: contend(folder, "ours", no_archive, mails, count), theirs=defang).values()
    figures = f"mailscribe {ours.rate:.0f}/s, MIMEDefang with Convert::TNEF {theirs.rate:.0f}/s"
    verdict("Conversion alone, of 100 KB mail: rate against MIMEDefang", figures, ours.rate / theirs.rate, 2.4)


def destinations(folder: Path) -> None:
    archives: dict[str, ArchiveMaker] = {"one": smtp_archive, "two": two_archives, "down": dead_archive}
    mails = [plain_mail(10 * KB)]
    trials = {name: functools.partial(contend, folder, "ours", archive, mails, 1600) for name, archive in archives.items()}
    one, two, down = (result.worker_cost for result in medians(**trials).values())
    figures = f"one destination {one:.2f} ms, two {two:.2f} ms, one that is down {down:.2f} ms"
    verdict("The workers' time for two destinations, against one", figures, two / one, 1.5, at_most=True)
    verdict("The same for a destination that is down", figures, down / one, 0, at_most=True)
