"""After setup on a running Postfix, mail and bounces flow; or else setup has changed nothing."""

import json
import re
import signal
import smtplib
from socketserver import StreamRequestHandler, ThreadingUnixStreamServer
from threading import Thread

import pytest
from harness import CTL, free_port, parse, run, wait_for
from milter import Milter
from mta import Postfix
from peer import Peer
from rig import unique
from shipped import complaints, control, doctor, files, milter_beside, set_up

pytestmark = pytest.mark.root

UNDELIVERABLE = "transport_maps = inline:{gone@example.com=error:gone}\n"
FORGERY_CHECK = "header_checks = regexp:{ {/^From:.*@example\\.com/ REJECT forged} }"


def site(folder, sink, main="", name="postfix", **options):
    return Postfix(folder / name, None, sink.port, f"myorigin = example.com\n{UNDELIVERABLE}{main}", **options)


def reload(postfix, *settings):
    postfix.tool("postconf", "-e", *settings)
    postfix.settle()
    postfix.tool("postfix", "reload")


def check_flow(postfix, sink, milter=None):
    """Mail by SMTP, mail from the sendmail command and its bounce arrive, and are journaled."""
    by_smtp, local = unique().encode(), unique().encode()
    postfix.send(b"From: x@example.net\nSubject: %s\n\n" % by_smtp, "x@example.net")
    postfix.tool("sendmail", "-f", "x@example.net", "gone@example.com", input=b"From: x@example.net\nSubject: %s\n\n" % local)
    sink.wait(1, by_smtp)
    assert parse(sink.wait(1, local)[0].data)["Subject"] == "Undelivered Mail Returned to Sender"
    if milter is not None:
        milter.wait_records(1, by_smtp)
        assert len(milter.wait_records(2, b"x@example.net")) >= 2
        wait_for(lambda: milter.records(b"Subject: Undelivered Mail"), "the bounce's record")


def check_refusal(milter, postfix, reason):
    before = files(milter, postfix)
    result = control(milter, postfix, "setup", "--apply")
    assert result.returncode == 78 and reason in result.stderr.decode(), result
    assert b"Done" not in result.stdout and files(milter, postfix) == before
    assert not list(postfix.folder.parent.glob("*/**/*.before-mailscribe-*"))
    return result.stderr.decode()


class Srs(StreamRequestHandler):
    def handle(self):
        while length := b"".join(iter(lambda: self.rfile.read(1).strip(b":"), b"")):
            self.rfile.read(int(length) + 1)
            self.wfile.write(b"9:NOTFOUND ,")


@pytest.mark.parametrize("path", ["srs", "/srs"])
def test_tables_behind_a_socket_in_the_queue_directory(folder, sink, path):
    main = f"sender_canonical_maps = socketmap:unix:{path}:forward\nrecipient_canonical_maps = socketmap:unix:{path}:reverse"
    postfix = site(folder, sink, main, chroot=True)
    with ThreadingUnixStreamServer(str(postfix.queue / "srs"), Srs) as server:
        server.daemon_threads = True
        (postfix.queue / "srs").chmod(0o666)
        Thread(target=server.serve_forever, daemon=True).start()
        postfix.tool("postconf", "-P", "*/inet/sender_canonical_maps=", "*/inet/recipient_canonical_maps=")
        postfix.settle()
        with postfix, milter_beside(postfix) as milter:
            set_up(milter, postfix, "--apply")
            check_flow(postfix, sink, milter)
        server.shutdown()


@pytest.mark.parametrize("already_named", [False, True])
def test_a_table_that_the_daemons_user_cannot_read(folder, sink, already_named):
    (folder / "secret").write_text("/^a@/ b\n")
    (folder / "secret").chmod(0o600)
    with site(folder, sink, f"virtual_alias_maps = regexp:{folder}/secret", drivers=["sqlite"]) as postfix:
        with milter_beside(postfix, f"[expansion]\npostfix = {postfix.conf}\n" * already_named) as milter:
            run("chown", "-R", "nobody", milter.folder)
            check_refusal(milter, postfix, "the user nobody cannot look in regexp:")
            check_flow(postfix, sink)
            (folder / "secret").chmod(0o644)
            set_up(milter, postfix, "--apply")
            check_flow(postfix, sink, milter)


def test_a_table_that_the_daemons_sandbox_hides(folder, sink):
    (folder / "home").mkdir()
    (folder / "home/virtual").write_text("/^a@/ b\n")
    with site(folder, sink, f"virtual_alias_maps = regexp:{folder}/home/virtual") as postfix:
        milter = milter_beside(postfix)
        milter.start("unshare", "-m", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', str(folder / "home"))
        try:
            check_refusal(milter, postfix, "the running daemon cannot look in regexp:")
            check_flow(postfix, sink)
        finally:
            milter.stop()


@pytest.mark.parametrize("fault, reason", [
    (lambda milter, postfix: (postfix.queue / "mailscribe").chmod(0o700), "cannot open the socket"),
    (lambda milter, postfix: (postfix.queue / "mailscribe/milter.sock").unlink(), "does not exist"),
    (lambda milter, postfix: milter.config.write_text(milter.config.read_text() + "[spool]\nmin_free = 1000T\n"), "min_free"),
])
def test_a_daemon_that_could_not_take_the_mail(folder, sink, fault, reason):
    with site(folder, sink) as postfix, milter_beside(postfix) as milter:
        fault(milter, postfix)
        check_refusal(milter, postfix, reason)
        check_flow(postfix, sink)


def test_a_second_instance_in_its_own_chroot(folder, sink):
    with site(folder, sink, chroot=True) as first, site(folder, sink, name="postfix-out", chroot=True) as second:
        with milter_beside(first) as milter:
            set_up(milter, first, "--apply")
            reply = control(milter, second, "setup", "--apply")
            assert reply.returncode == 78 and f"would cut off the Postfix in {first.conf}" in reply.stderr.decode()
            assert "mailscribe" not in (second.conf / "master.cf").read_text()
            milter.stop()
            milter.start()
            check_flow(first, sink, milter)
            check_flow(second, sink)

            # As the refusal advises.
            (folder / "own").mkdir(mode=0o755)
            with milter_beside(second, folder=folder / "own") as own:
                set_up(own, second, "--apply")
                check_flow(second, sink, own)
                check_flow(first, sink, milter)


def test_an_instance_that_only_postmulti_knows_is_not_cut_off(folder, sink):
    second = site(folder, sink, name="postfix-out", chroot=True)
    first = site(folder, sink, f"multi_instance_directories = {second.conf}\nsmtpd_milters = unix:mailscribe/milter.sock")
    milter = milter_beside(first)
    result = run(CTL, "-c", milter.config, "setup", "--apply", "--postfix-config", second.conf, check=False,
                 env=first.environment() | {"MAIL_CONFIG": str(first.conf)})
    assert result.returncode == 78 and b"would cut off" in result.stderr


@pytest.mark.parametrize("tables", ["", "virtual_alias_maps = inline:{a@example.com=b@example.com}"])
def test_instances_share_a_daemon_only_if_they_share_their_tables(folder, sink, tables):
    with site(folder, sink) as first, site(folder, sink, tables, "postfix-out") as second, milter_beside(first) as milter:
        set_up(milter, first, "--apply")
        result = control(milter, second, "setup", "--apply")
        assert (result.returncode, b"another virtual_alias_maps" in result.stderr) == ((78, True) if tables else (0, False))
        check_flow(second, sink, None if tables else milter)


def test_a_socket_that_must_move_into_the_chroot(folder, sink):
    with site(folder, sink, chroot=True) as postfix:
        milter = Milter(folder / "milter")
        milter.env = postfix.environment()
        with milter:
            assert control(milter, postfix, "setup", "--apply").returncode == 75
            check_flow(postfix, sink)
        with milter:
            set_up(milter, postfix, "--apply")
            check_flow(postfix, sink, milter)


def test_checks_that_are_added_later_spare_bounces(folder, sink):
    with site(folder, sink, chroot=True) as postfix, milter_beside(postfix) as milter:
        set_up(milter, postfix, "--apply")
        reload(postfix, FORGERY_CHECK, "body_checks = regexp:{ {/mail system/ REJECT} }")
        check_flow(postfix, sink, milter)
        with pytest.raises(smtplib.SMTPDataError, match="forged"):
            postfix.send(b"From: ceo@example.com\n\n")
        assert complaints(milter, postfix) == []


def test_bounces_that_the_sites_checks_refuse_flow_again(folder, sink):
    ours = "unix:mailscribe/milter.sock"
    main = f"smtpd_milters = {ours}\nnon_smtpd_milters = {ours}\ninternal_mail_filter_classes = bounce\n{FORGERY_CHECK}"
    with site(folder, sink, main) as postfix, milter_beside(postfix) as milter:
        assert "PROBLEM  Postfix applies header_checks to its own bounces" in doctor(milter, postfix)[1]
        set_up(milter, postfix, "--apply")
        check_flow(postfix, sink, milter)


def test_bounces_are_rewritten_as_before(folder, sink):
    postfix = site(folder, sink)
    master = postfix.conf / "master.cf"
    master.write_text(master.read_text().replace(
        " 0 cleanup\n", " 0 cleanup\n  -o { virtual_alias_maps = inline:{ {x@example.net = y@example.net} } }\n"))
    postfix.settle()
    with postfix, milter_beside(postfix) as milter:
        set_up(milter, postfix, "--apply")
        check_flow(postfix, sink, milter)
        assert sink.wait(1, b"Undelivered")[0].recipients == ["y@example.net"]


def test_mail_flows_after_undo_without_the_daemon(folder, sink):
    with site(folder, sink, FORGERY_CHECK, chroot=True) as postfix:
        with milter_beside(postfix) as milter:
            set_up(milter, postfix, "--apply")
            check_flow(postfix, sink, milter)
        set_up(milter, postfix, "--undo")
        wait_for(lambda: postfix.log().count("reload -- version") == 2, "the reload")
        check_flow(postfix, sink)


@pytest.mark.parametrize("action", ["tempfail", "accept"])
def test_a_postfix_that_can_disconnect_clients_is_told_to(folder, sink, action):
    """The Postfix at hand lacks that action, so only its report of the default is changed."""
    postfix = site(folder, sink, f"milter_default_action = {action}")
    (folder / "postconf").write_text(
        f'#!/bin/sh\ncase "$*" in *" -d") echo "milter_default_action = shutdown" ;; *) exec {postfix.root}/usr/sbin/postconf "$@" ;; esac\n')
    (folder / "postconf").chmod(0o755)
    env = postfix.environment()
    env["PATH"] = f"{folder}:{env['PATH']}"
    with milter_beside(postfix) as milter:
        run(CTL, "-c", milter.config, "setup", "--apply", "--postfix-config", postfix.conf, env=env)
        assert postfix.tool("postconf", "-h", "smtpd_milters") == b"{unix:mailscribe/milter.sock,default_action=shutdown}\n"
        with postfix:
            check_flow(postfix, sink, milter)


@pytest.mark.parametrize("socket, remedy", [
    ("inet6:{}@[::1]", lambda postfix: postfix.tool("postconf", "-e", "inet_protocols = all")),
    ("inet:{}@localhost", lambda postfix: (postfix.queue / "etc/hosts").write_text("127.0.0.1 localhost\n")),
], ids=["protocol", "chroot"])
def test_a_host_that_postfix_cannot_find(folder, sink, socket, remedy):
    postfix = site(folder, sink, chroot=True)
    (postfix.queue / "etc").mkdir()
    (postfix.queue / "etc/resolv.conf").write_text("options attempts:0\n")  # no name server is asked
    milter = milter_beside(postfix)
    milter.config.write_text(re.sub("(?m)^socket =.*", f"socket = {socket.format(free_port())}", milter.config.read_text()))
    with milter:
        check_refusal(milter, postfix, "Postfix cannot find the host")
        remedy(postfix)
        set_up(milter, postfix, "--apply")
        with postfix:
            check_flow(postfix, sink, milter)


def test_a_client_that_a_stop_turns_away_is_disconnected(folder, sink):
    """Or Postfix would answer 451 for as long as it stays, even once we are back."""
    postfix = site(folder, sink)
    with milter_beside(postfix) as milter:
        set_up(milter, postfix, "--apply")
        with postfix, Peer(postfix.queue / "mailscribe/milter.sock") as stalled, postfix.connect() as late:
            late.sendmail("x@example.net", "bob@example.com", b"Subject: early\r\n\r\n")
            stalled.begin()
            wait_for(lambda: json.loads(milter.ctl("status", "--json", check=False).stdout)["messages"]["in_progress"], "the mail")
            milter.process.send_signal(signal.SIGTERM)
            wait_for(lambda: "stopping" in milter.log(), "the drain")
            milter.process.send_signal(signal.SIGINT)
            with pytest.raises(smtplib.SMTPResponseException) as refusal:
                wait_for(lambda: late.sendmail("x@example.net", "bob@example.com", b"Subject: late\r\n\r\n"), "a refusal")
            assert refusal.value.smtp_code == 421
            milter.process.wait()
