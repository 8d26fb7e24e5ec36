"""The daemon behind Postfix, against its previous release, always_bcc and a milter that does nothing."""

import contextlib
import functools
import os
import statistics
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import BUILD, LOOPBACK, PATIENCE, free_port, listens, wait_for
from inputs import KB, MB, plain_mail, tnef_mail_of_size
from measure import by_turns, verdict
from milter import Milter
from minio import Minio, find_minio
from mta import Postfix
from previous import VERSION, previous_build
from unpack import library_path, unpack

CLIENTS = 8
ARCHIVE = "journal@archive.example.com"
ROOMY = "message_size_limit = 0\nmailbox_size_limit = 0\n"


@contextlib.contextmanager
def running(*words: object) -> Iterator["subprocess.Popen[bytes]"]:
    env = os.environ | {"LD_LIBRARY_PATH": library_path(unpack("postfix"))}
    with subprocess.Popen([str(word) for word in words], env=env) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def sink(port: int, count: int = 1 << 30) -> Iterator["subprocess.Popen[bytes]"]:
    """Postfix's own test server, which ends when it has taken `count` messages."""
    program = unpack("postfix") / "usr/sbin/smtp-sink"
    with running(program, "-u", "nobody", "-M", count, f"{LOOPBACK}:{port}", 256) as process:
        wait_for(lambda: listens(port), "smtp-sink")
        yield process


def journaling(folder: Path, archive_port: int) -> Milter:
    rule = f"[journal archive]\ndeliver = smtp://{LOOPBACK}:{archive_port}\naddress = {ARCHIVE}\n"
    return Milter(folder / "milter", "[tnef]\nmax_size = 1G\n" + rule)


def flood(postfix: Postfix, ports: list[int], mails: list[Path], count: int) -> float:
    """Messages a second, until the sink on each port has them all."""
    source = [postfix.root / "usr/sbin/smtp-source", "-f", "alice@example.com", "-t", "bob@example.com"]
    share = ["-s", CLIENTS // len(mails), "-m", count // len(mails)]
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as waiters:
        sinks = [stack.enter_context(sink(port, count)) for port in ports]
        start = time.perf_counter()
        for mail in mails:
            stack.enter_context(running(*source, *share, "-F", mail, f"{LOOPBACK}:{postfix.port}"))
        for ended in [waiters.submit(each.wait) for each in sinks]:
            ended.result(PATIENCE)
        seconds = time.perf_counter() - start
    return count / seconds


@contextlib.contextmanager
def idle_milter(folder: Path) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Gives its socket and its process."""
    path = folder / "idle.sock"
    with running(BUILD / "tests/bench/idle-milter", f"unix:{path}") as process:
        wait_for(lambda: listens(path), "the idle milter")
        yield f"unix:{path}", process


def family(pid: int) -> list[Path]:
    """The folders in /proc of a process and its children."""
    children = "".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [Path(f"/proc/{each}") for each in [pid, *children.split()]]


def processor_seconds(pid: int) -> float:
    """User and system time of a process and its children, living or dead."""
    ticks = 0
    for process in family(pid):
        with contextlib.suppress(OSError):
            ticks += sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def contend(folder: Path, name: str, mails: list[Path], count: int, costs: dict[str, list[float]]) -> float:
    """Messages a second. A milter's milliseconds of processor time for each are added to `costs`."""
    # All new each time: a sink ends before its last reply, which leaves a message queued.
    place, ports = folder / f"{time.monotonic_ns():x}", [free_port(), free_port()]
    place.mkdir()
    bcc = f"always_bcc = {ARCHIVE}\ntransport_maps = inline:{{{ARCHIVE}=relay:[{LOOPBACK}]:{ports[1]}}}"
    with contextlib.ExitStack() as stack:
        socket = process = None
        if name == "idle":
            socket, process = stack.enter_context(idle_milter(place))
        elif name in ("ours", "previous"):
            milter = journaling(place, ports[1])
            if name == "previous":
                milter.program = previous_build() / "milter/mailscribe-milter"
            socket, process = stack.enter_context(milter).socket, milter.process
        main = ROOMY + (bcc if name == "always_bcc" else "")
        postfix = stack.enter_context(Postfix(place / "postfix", socket, ports[0], main))
        os.sync()
        rate = flood(postfix, ports[:1] if name in ("idle", "alone") else ports, mails, count)
        if process is not None:
            costs.setdefault(name, []).append(processor_seconds(process.pid) * 1000 / count)
    return rate


def throughput(folder: Path, work: str, mails: list[bytes], count: int, cost_target: float) -> None:
    paths = [folder / f"{index}.eml" for index in range(len(mails))]
    for path, mail in zip(paths, mails):
        path.write_bytes(mail)
    costs: dict[str, list[float]] = {}
    names = ("ours", "previous", "always_bcc", "idle", "alone")
    rates = by_turns(5, **{name: functools.partial(contend, folder, name, paths, count, costs) for name in names})
    cost = {name: statistics.median(values[1:]) for name, values in costs.items()}

    figures = f"mailscribe {cost['ours']:.2f} ms, version {VERSION} {cost['previous']:.2f} ms, an idle milter {cost['idle']:.2f} ms"
    verdict(f"{work}: processor time for each", figures, cost["ours"] / cost["previous"], cost_target, at_most=True)
    figures = (
        "mailscribe {ours:.0f}/s, version {version} {previous:.0f}/s, always_bcc {always_bcc:.0f}/s;"
        " with no archive: an idle milter {idle:.0f}/s, Postfix alone {alone:.0f}/s"
    )
    # No milter can pass the idle one, so coming close to that is enough.
    target = min(1.2 * rates["previous"], 0.9 * rates["idle"]) / rates["always_bcc"]
    verdict(f"{work}: rate against always_bcc", figures.format(version=VERSION, **rates), rates["ours"] / rates["always_bcc"], target)


def small(folder: Path) -> None:
    throughput(folder, "Postfix, 10 KB mail", [plain_mail(10 * KB)], 1600, 0.6)


def big(folder: Path) -> None:
    throughput(folder, "Postfix, 1 MB mail, half TNEF", [plain_mail(MB), tnef_mail_of_size(MB)], 200, 0.7)


def durable_write(folder: Path, data: bytes) -> float:
    """Write, fsync, rename, and fsync of the folder."""
    start = time.perf_counter()
    with open(folder / "draft", "wb", buffering=0) as file:
        file.write(data)
        os.fsync(file.fileno())
    (folder / "draft").rename(folder / "entry")
    descriptor = os.open(folder, os.O_RDONLY)
    os.fsync(descriptor)
    os.close(descriptor)
    seconds = time.perf_counter() - start
    (folder / "entry").unlink()
    return seconds


def latency(folder: Path) -> None:
    mail = plain_mail(10 * KB).replace(b"\n", b"\r\n")
    relay, archive = free_port(), free_port()
    times: dict[str, list[float]] = {"ours": [], "idle": [], "write": []}
    with sink(relay), sink(archive), idle_milter(folder) as (idle, _), contextlib.ExitStack() as stack:
        sockets = {"ours": stack.enter_context(journaling(folder, archive)).socket, "idle": idle}
        mtas = {name: stack.enter_context(Postfix(folder / name, at, relay)) for name, at in sockets.items()}
        clients = {name: stack.enter_context(mta.connect()) for name, mta in mtas.items()}
        for _ in range(500):
            for name, client in clients.items():
                start = time.perf_counter()
                client.sendmail("alice@example.com", ["bob@example.com"], mail)
                times[name].append(time.perf_counter() - start)
                time.sleep(0.01)  # for the deliveries, which are not part of the dialogue
            times["write"].append(durable_write(folder, mail))
    cuts = {name: statistics.quantiles([s * 1000 for s in values], n=100) for name, values in times.items()}
    labels = {"ours": "mailscribe", "idle": "idle milter", "write": "durable write"}
    figures = ", ".join(f"{labels[name]} {cut[49]:.2f} / {cut[98]:.2f}" for name, cut in cuts.items())
    work = "Milliseconds added to the dialogue of a 10 KB mail (median / 99th percentile)"
    verdict(work, figures, cuts["ours"][49] - cuts["idle"][49], cuts["write"][49] + 1, at_most=True)


def tables(folder: Path) -> None:
    """The same dialogue with and without "postfix", where Postfix has a hash table of aliases."""
    mail, relay = plain_mail(10 * KB).replace(b"\n", b"\r\n"), free_port()
    (folder / "virtual").write_text("".join(f"user{n}@example.com bob@example.com\n" for n in range(10_000)))
    times: dict[str, list[float]] = {"with": [], "without": []}
    with sink(relay), contextlib.ExitStack() as stack:
        clients = {}
        for name in times:
            milter = Milter(folder / name, f"[expansion]\npostfix = {folder}/{name}-mta/conf" if name == "with" else "")
            milter.config.write_text(milter.config.read_text().replace("local_domains = example.com\n", ""))
            mta = Postfix(folder / f"{name}-mta", milter.socket, relay, f"virtual_alias_maps = hash:{folder}/virtual")
            mta.tool("postmap", folder / "virtual")
            milter.env = mta.environment()
            stack.enter_context(milter)
            clients[name] = stack.enter_context(stack.enter_context(mta).connect())
        for number in range(500):
            for name, client in clients.items():
                start = time.perf_counter()
                client.sendmail("alice@example.net", [f"user{number}@example.com"], mail)
                times[name].append(time.perf_counter() - start)
                time.sleep(0.01)
    asking, plain = (statistics.median(times[name]) * 1000 for name in times)
    figures = f"with Postfix's tables {asking:.2f} ms, without {plain:.2f} ms"
    verdict("Milliseconds that look-ups add to a mail for one alias", figures, asking - plain, 1, at_most=True)


def s3(folder: Path) -> None:
    """Records a second, from Postfix's clients to an empty spool."""
    program = find_minio()
    if program is None:
        print("Skipped s3: there is no MinIO.")
        return
    count, archive = 1000, free_port()
    (folder / "mail").write_bytes(plain_mail(10 * KB))
    costs: dict[str, list[float]] = {"SMTP": [], "S3": [], "MinIO": []}

    def trial(name: str) -> float:
        place, relay = folder / f"{time.monotonic_ns():x}", free_port()
        place.mkdir()
        milter = journaling(place, archive) if name == "SMTP" else Milter(place / "milter", minio.rule("journal", retain="1d"))
        with milter, Postfix(place / "postfix", milter.socket, relay) as postfix:
            assert milter.process is not None and minio.process is not None
            start, server_before = time.perf_counter(), processor_seconds(minio.process.pid)
            flood(postfix, [relay], [folder / "mail"], count)
            wait_for(lambda: not any(milter.state.glob("spool/queue/*")), "the records")
            seconds = time.perf_counter() - start
            costs[name].append(processor_seconds(milter.process.pid) * 1000 / count)
            if name == "S3":
                costs["MinIO"].append((processor_seconds(minio.process.pid) - server_before) * 1000 / count)
        return count / seconds

    with sink(archive), Minio(program, folder / "minio") as minio:
        minio.make_bucket("journal")
        rates = by_turns(3, **{name: functools.partial(trial, name) for name in ("SMTP", "S3")})
    cost = {name: statistics.median(values) for name, values in costs.items()}
    figures = (f"S3 {rates['S3']:.0f}/s, SMTP {rates['SMTP']:.0f}/s; processor time for each: ours {cost['S3']:.2f} ms"
               f" by S3 and {cost['SMTP']:.2f} ms by SMTP, MinIO's {cost['MinIO']:.2f} ms")
    verdict("Delivery to MinIO against SMTP", figures, rates["S3"] / rates["SMTP"], 0.8)


def footprint(pid: int) -> int:
    """The PSS of a process and its children, and all of their files in memory, mapped or not."""
    total, files = 0, {}
    for process in family(pid):
        with contextlib.suppress(OSError, IndexError):
            total += int((process / "smaps_rollup").read_text().split("Pss:")[1].split()[0]) * 1024
            for link in (process / "fd").iterdir():
                if os.readlink(link).startswith("/memfd:"):
                    files[link.stat().st_ino] = link.stat().st_blocks * 512
    return total + sum(files.values())


def memory(folder: Path) -> None:
    mail, relay, archive = tnef_mail_of_size(100 * MB), free_port(), free_port()
    with sink(relay), sink(archive), journaling(folder, archive) as milter, ThreadPoolExecutor() as pool:
        assert milter.process is not None
        with Postfix(folder / "postfix", milter.socket, relay, ROOMY) as postfix:
            sent, peak = pool.submit(postfix.send, mail), 0
            deadline = time.monotonic() + PATIENCE
            while "status=delivered" not in milter.log() and time.monotonic() < deadline:
                with contextlib.suppress(OSError):
                    peak = max(peak, footprint(milter.process.pid))
            sent.result()
        if "tnef=converted" not in milter.log() or "status=delivered" not in milter.log():
            raise RuntimeError(milter.log())
        time.sleep(3)
        idle = footprint(milter.process.pid)
    figures = f"{peak / MB:.0f} MB for a mail of {len(mail) / MB:.0f} MB"
    verdict("Peak memory, as a multiple of the mail", figures, peak / len(mail), 2, at_most=True)
    verdict("Megabytes when idle, after that mail", "daemon and workers", idle / MB, 30, at_most=True)
