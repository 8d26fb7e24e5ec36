"""What Postfix hides from a milter, and that the set-up which doctor advises does show it."""

import struct
from socketserver import StreamRequestHandler, ThreadingTCPServer
from threading import Thread

import pytest
from harness import LOOPBACK, wait_for
from mta import Postfix
from shipped import doctor, milter_beside, recorded, snippet
from test_shipped import second_hop

pytestmark = pytest.mark.root


class EarlierMilter(StreamRequestHandler):
    """Adds a recipient to every mail, and quarantines it."""

    def reply(self, command, data=b""):
        self.wfile.write(struct.pack("!I", len(data) + 1) + command + data)

    def handle(self):
        while size := self.rfile.read(4):
            command = self.rfile.read(struct.unpack("!I", size)[0])[:1]
            if command == b"O":
                self.reply(b"O", struct.pack("!III", 6, 0x24, 0))
            elif command == b"E":
                self.reply(b"+", b"<added@example.com>\0")
                self.reply(b"q", b"suspect\0")
            if command not in b"ODAQK":
                self.reply(b"c")


@pytest.fixture
def earlier():
    with ThreadingTCPServer((LOOPBACK, 0), EarlierMilter) as server:
        server.daemon_threads = True
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"inet:{LOOPBACK}:{server.server_address[1]}"
        server.shutdown()


def send_and_release(postfix, sink):
    postfix.send(b"Subject: held\n\n")
    wait_for(lambda: any(path.is_file() for path in postfix.queue.glob("hold/**/*")), "the quarantine")
    postfix.tool("postsuper", "-H", "ALL")
    postfix.tool("postqueue", "-f")
    return {to for mail in sink.wait() for to in mail.recipients}


def test_on_one_hop_doctor_names_the_hole(folder, sink, earlier):
    main = snippet("postfix/main.cf").replace("\nsmtpd_milters = ", f"\nsmtpd_milters = {earlier} ")
    with Postfix(folder / "postfix", None, sink.port, main) as postfix, milter_beside(postfix) as milter:
        send_and_release(postfix, sink)
        assert "status=accepted" not in milter.log()
        assert "mail that it quarantines is released without a record" in doctor(milter, postfix)[1]


def test_the_second_hop_closes_it(folder, sink, earlier):
    postfix = second_hop(folder, sink, "")
    postfix.tool("postconf", "-e", f"smtpd_milters = {earlier}",
                 "header_checks = regexp:{ {/^X-Route:/ FILTER smtp:[127.0.0.1]:1} }")
    postfix.settle()
    with postfix, milter_beside(postfix, snippet("second-hop/mailscribe.conf")) as milter:
        delivered = send_and_release(postfix, sink)
        assert recorded(milter.wait_records()[0]) == delivered == {"bob@example.com", "added@example.com"}
        assert "warning  A FILTER action" in doctor(milter, postfix)[1]
