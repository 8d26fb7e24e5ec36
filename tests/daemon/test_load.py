"""A hundred clients at once send ordinary and hostile mail while workers are being killed.

Each round is one message from every client. MAILSCRIBE_LOAD_ROUNDS makes the run longer, and then
every record is opened; pytest's -s shows the figures.
"""

import base64
import contextlib
import os
import random
import re
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import PATIENCE, is_sanitized, wait_for
from milter import MAILDIR_RULE
from daemon_fixtures import *  # noqa: F403
from rig import (
    crlf,
    descriptors,
    fields_and_body,
    in_background,
    memory,
    plain,
    running_site,
    without_received,
)

pytestmark = pytest.mark.root

CLIENTS = 100
LONG_RUN = "MAILSCRIBE_LOAD_ROUNDS" in os.environ
ROUNDS = int(os.environ.get("MAILSCRIBE_LOAD_ROUNDS", 2))
MEMORY_SLACK = 3_000_000


def multipart(boundary, *parts):
    head = b"Content-Type: multipart/mixed; boundary=%s\r\n\r\n" % boundary
    inside = b"".join(b"--%s\r\n%s\r\n" % (boundary, part) for part in parts)
    return head + inside + b"--%s--\r\n" % boundary


def as_mail(entity):
    head, _, body = entity.partition(b"\r\n\r\n")
    return plain("load", b"MIME-Version: 1.0\r\n" + head + b"\r\n", body)


def tnef_part(stream):
    head = b"Content-Type: application/ms-tnef\r\nContent-Transfer-Encoding: base64\r\n\r\n"
    return head + crlf(base64.encodebytes(stream))


def hostile_mail(stream):
    winmail = tnef_part(stream)
    groups = b"To: " + (b"g:" * 450 + b"\r\n ") * 100 + b";\r\n\r\nHello.\r\n"
    deep = winmail
    for depth in range(150):
        deep = multipart(b"d%dd" % depth, deep)
    noisy = bytearray(stream)
    for offset in random.Random(1).sample(range(6, len(stream)), 200):
        noisy[offset] ^= 0xFF
    charset = b"Content-Type: text/plain; charset=" + b"x" * 900 + b"\r\n\r\n\xff\xfe"
    entities = {
        "nested groups": multipart(b"b", b"Content-Type: message/rfc822\r\n\r\n" + groups, winmail),
        "deep": deep,
        "many parts": multipart(b"b", *[b"\r\nx"] * (60_000 if LONG_RUN else 300), winmail),
        "cut": multipart(b"b", tnef_part(stream[: len(stream) // 2])),
        "noisy": multipart(b"b", tnef_part(bytes(noisy))),
        "huge length": multipart(b"b", tnef_part(stream[:11] + b"\xff" * 40)),
        "odd charset": multipart(b"b", charset, winmail),
        "no end": multipart(b"b", winmail)[: -len(b"--b--\r\n")],
    }
    return {kind: as_mail(entity) for kind, entity in entities.items()}


@contextlib.contextmanager
def killing_workers(daemon):
    """Yields the set of those that have been killed."""
    killed = set()
    done = threading.Event()

    def kill():
        while not done.wait(0.15):
            for pid in daemon.workers()[:1]:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
                    killed.add(pid)

    killer = in_background(kill)
    try:
        yield killed
    finally:
        done.set()
        killer.result()


def send_round(site, batch):
    """All the clients are inside a transaction before any of them sends its content."""
    together = threading.Barrier(len(batch), timeout=PATIENCE)

    def send(recipient):
        with site.mta.connect() as client:
            client.ehlo()
            client.mail("alice@example.com")
            client.rcpt(recipient)
            together.wait()
            assert client.data(batch[recipient])[0] == 250

    with ThreadPoolExecutor(len(batch)) as clients:
        list(clients.map(send, batch))


def settle(daemon):
    def idle():
        status = daemon.status()
        return status["spool"]["waiting"] == status["messages"]["in_progress"] == 0

    wait_for(idle, "the spool to empty")


def own_descriptors(daemon):
    """All but the one socket for each worker."""
    return len(descriptors(daemon.pid)) - len(daemon.workers())


def check_deliveries(site, sent, mailscribe):
    """Each arrived once: as it was sent, or exactly as the file tool converts it."""
    wait_for(lambda: len(site.sink.deliveries) >= len(sent), "all the deliveries")
    assert Counter(one.recipients[0] for one in site.sink.deliveries) == Counter(sent.keys())
    converted = {
        mail: fields_and_body(mailscribe("convert", input=mail, check=False).stdout)
        for mail in set(sent.values())
    }
    for delivery in site.sink.deliveries:
        mail, arrived = sent[delivery.recipients[0]], without_received(delivery.data)
        assert arrived == mail or fields_and_body(arrived) == converted[mail], delivery.recipients


def check_records(daemon, sent, mailscribe):
    found = Counter()
    opened = set()
    for path in daemon.maildir.glob("new/*"):
        record = path.read_bytes()
        recipient = re.search(rb"^\w+: (load\d+@example.com)", record, re.MULTILINE)[1].decode()
        found[recipient] += 1
        if LONG_RUN or sent[recipient] not in opened:
            opened.add(sent[recipient])
            assert mailscribe("original", input=record).stdout == sent[recipient], recipient
    assert found == Counter(sent.keys())


def test_load(sample, mailscribe):
    text = plain("load", body=(b"An ordinary line. " * 4 + b"\r\n") * 140)
    too_large = as_mail(multipart(b"b", tnef_part(sample("--tnef")), b"\r\n" + text * 110))
    hostile = [*hostile_mail(sample("--tnef")).values()]
    mix = [too_large, *hostile * 3, *[crlf(sample())] * 25, *[text] * 50]
    assert len(mix) == CLIENTS
    # The first setting leaves the hostile mail to us.
    main = "disable_mime_input_processing = yes\ndefault_process_limit = 200\n"
    sent = {}
    with running_site("postfix-unix", main=main) as site:
        daemon = site.restart("max_message_size = 1M\n" + MAILDIR_RULE)
        # libmilter opens descriptors of its own as it starts to serve.
        sent["load0@example.com"] = text
        send_round(site, sent)
        settle(daemon)
        at_start = own_descriptors(daemon)
        heap, started = [], time.monotonic()
        with killing_workers(daemon) as killed:
            for _ in range(ROUNDS):
                batch = {f"load{len(sent) + n}@example.com": mail for n, mail in enumerate(mix)}
                send_round(site, batch)
                sent |= batch
                settle(daemon)
                heap.append(memory(daemon.pid, "Anonymous"))
        seconds = time.monotonic() - started

        wait_for(lambda: own_descriptors(daemon) <= at_start, "the descriptors to be closed")
        if not is_sanitized():
            limit = heap[0] + MEMORY_SLACK
            wait_for(lambda: memory(daemon.pid, "Anonymous") < limit, "the memory to be freed")
        check_deliveries(site, sent, mailscribe)
        check_records(daemon, sent, mailscribe)
        status = daemon.status()
        assert killed and status["conversions"]["converted"] > 0
        # Only our kills may have ended a worker.
        assert set(re.findall(r"the worker (?:died of|exited|ran) \w+ \w+", daemon.log())) <= {
            "the worker died of signal 9"
        }
        print(f"\n{len(sent)} messages in {seconds:.0f} s; {len(killed)} workers killed")
        print(f"descriptors: {at_start} before, {own_descriptors(daemon)} after")
        print("heap in MB:", *(f"{size / 1e6:.1f}" for size in heap[:: max(ROUNDS // 10, 1)]))
        print({key: status[key] for key in ("conversions", "worker_faults", "unparsed_records")})
