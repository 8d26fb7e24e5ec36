"""The daemon behind Postfix: what it adds to a dialogue, its pace with S3, and its memory."""

import contextlib
import functools
import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from archive import entries, rule
from harness import LOOPBACK, PATIENCE, free_port
from inputs import KB, MB, plain_mail, tnef_mail_of_size
from measure import by_turns, verdict
from milter import Milter
from minio import Minio, find_minio
from mta import Postfix
from throughput import ROOMY, family, flood, processor_seconds, sink


def journaling(folder: Path, archive_port: int) -> Milter:
    return Milter(folder / "milter", "[tnef]\nmax_size = 1G\n" + rule(f"smtp://{LOOPBACK}:{archive_port}"))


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
    times: dict[str, list[float]] = {"ours": [], "alone": [], "write": []}
    with sink(relay), sink(archive), contextlib.ExitStack() as stack:
        sockets = {"ours": stack.enter_context(journaling(folder, archive)).socket, "alone": None}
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
    labels = {"ours": "mailscribe", "alone": "Postfix alone", "write": "durable write"}
    figures = ", ".join(f"{labels[name]} {cut[49]:.2f} / {cut[98]:.2f}" for name, cut in cuts.items())
    work = "Milliseconds added to the dialogue of a 10 KB mail (median / 99th percentile)"
    verdict(work, figures, cuts["ours"][49] - cuts["alone"][49], cuts["write"][49] + 1, at_most=True)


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
    costs: dict[str, list[float]] = {"SMTP": [], "S3": [], "MinIO": []}

    def trial(name: str) -> float:
        place, relay = folder / f"{time.monotonic_ns():x}", free_port()
        place.mkdir()
        milter = journaling(place, archive) if name == "SMTP" else Milter(place / "milter", minio.rule("journal", retain="1d"))
        with milter, sink(relay, count) as relayed, Postfix(place / "postfix", milter.socket, relay) as postfix:
            assert milter.process is not None and minio.process is not None
            server_before = processor_seconds(minio.process.pid)
            rate = flood(postfix, [plain_mail(10 * KB)], count, relayed, lambda: not entries(milter))
            costs[name].append(processor_seconds(milter.process.pid) * 1000 / count)
            if name == "S3":
                costs["MinIO"].append((processor_seconds(minio.process.pid) - server_before) * 1000 / count)
        return rate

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
