"""What users get: a clone, the release tarball and the package, each used outside the checkout."""

import io
import mailbox
import os
import re
import shlex
from email.message import EmailMessage

import pytest
from reportlab.pdfgen.canvas import Canvas

from harness import BUILD, SOURCE, open_folder, parse, run
from milter import Milter
from mta import Postfix

pytestmark = pytest.mark.skipif(not (SOURCE / ".git").exists(), reason="needs a git checkout")

SAMPLE = SOURCE / "examples/winmail.eml"
# Without the variables of the make that runs the tests.
FRESH = ["env", "-u", "MAKEFLAGS", "-u", "MAKELEVEL", "-u", "MFLAGS"]


def shell(folder, script):
    return run(*FRESH, "sh", "-ec", f"cd {shlex.quote(str(folder))}; {script}").stdout.decode()


def assert_converted(mail):
    parts = list(parse(mail).walk())
    assert [p.get_filename() for p in parts if p.get_filename()] == ["report.pdf", "Grüße.txt"]
    assert "text/html" in [part.get_content_type() for part in parts]


@pytest.fixture(scope="module")
def top():
    """A folder with what "make install" installs."""
    with open_folder() as folder:
        places = f"prefix={folder}/usr exec_prefix={folder}/usr sysconfdir={folder}/etc"
        shell(BUILD, f"make install {places}")
        yield folder


@pytest.mark.root
def test_the_installed_programs_do_the_main_job(top, folder, sink):
    milter = Milter(folder / "milter")
    milter.program = top / "usr/sbin/mailscribe-milter"
    with milter, Postfix(folder / "postfix", milter.socket, sink.port) as postfix:
        postfix.send(SAMPLE.read_bytes())
        assert_converted(sink.wait()[0].data)
        original = run(top / "usr/bin/mailscribe", "original", input=milter.wait_records()[0])
    assert original.stdout == SAMPLE.read_bytes().replace(b"\n", b"\r\n")


def test_the_library_serves_its_example_and_exports_only_its_interface(top):
    shell(top, f"""
        sed -i 's|^prefix=.*|prefix={top}/usr|' usr/lib/pkgconfig/mailscribe.pc
        flags=$(PKG_CONFIG_PATH=usr/lib/pkgconfig pkg-config --cflags --libs mailscribe)
        cc -Wall -Werror usr/share/mailscribe/examples/convert.c $flags""")
    env = {"LD_LIBRARY_PATH": f"{top}/usr/lib"}
    assert_converted(run(top / "a.out", input=SAMPLE.read_bytes(), env=env).stdout)

    symbols = shell(top, "nm -D --defined-only usr/lib/libmailscribe.so")
    exported = re.findall(r" [^A] (\w+)", symbols)  # A marks the names of the versions
    headers = "".join(path.read_text() for path in top.glob("usr/include/mailscribe/*.h"))
    assert set(exported) == set(re.findall(r"\b(mailscribe_\w+)\(", headers))


def test_the_service_is_well_sandboxed():
    unit = BUILD / "systemd/mailscribe.service"
    report = run("systemd-analyze", "security", "--offline=true", unit).stdout.decode()
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", report)[1]) <= 2.0


AFTERWARDS = """
cp /var/mail/root /mnt/mbox
cp /var/lib/mailscribe/journal/new/* /mnt/record
lintian --fail-on error ../*.changes
stat -c %U /proc/$(systemctl show --value -p MainPID mailscribe) >/mnt/users

# Postfix's tables are asked from inside the unit's sandbox.
grep -q '^postfix = /etc/postfix' /etc/mailscribe/mailscribe.conf
echo 'staff: root' >>/etc/aliases
newaliases

# Socket activation, with the lines that the unit's own comment gives.
mkdir /etc/systemd/system/mailscribe.socket.d
sed -n 's/^#   //p' /lib/systemd/system/mailscribe.socket >/etc/systemd/system/mailscribe.socket.d/a.conf
systemctl stop mailscribe
systemctl daemon-reload
systemctl start mailscribe.socket
sendmail staff </usr/share/mailscribe/examples/winmail.eml
timeout 100 sh -c 'until [ $(ls /var/lib/mailscribe/journal/new | wc -l) = 2 ]; do sleep 0.1; done'
grep -q 'root@.*, Forwarded: staff@' /var/lib/mailscribe/journal/new/*

# So they are when records are pruned.
echo 'retain = 1y' >>/etc/mailscribe/mailscribe.conf
systemctl start mailscribe-prune@archive.service
test "$(systemctl is-enabled mailscribe-prune@archive.timer)" = disabled

# The index's unit reads all, also a PDF through its program, and the index is no finding below.
install -o mailscribe -m 600 /mnt/pdf.eml /var/lib/mailscribe/journal/cur/pdf
index="mailscribe-index@$(systemd-escape --path /var/lib/mailscribe/journal)"
systemctl enable --now "$index.timer"
systemctl start "$index.service"
mailscribe index /var/lib/mailscribe/journal 2>/mnt/indexed
rm /var/lib/mailscribe/journal/cur/pdf

# The audit passes, fails once a record is gone, and passes again when that is back.
test "$(systemctl is-enabled mailscribe-audit@archive.timer)" = disabled
systemctl start mailscribe-audit@archive.service
record=$(ls /var/lib/mailscribe/journal/new/* | head -n 1)
mv "$record" /root/record
if systemctl start mailscribe-audit@archive.service; then exit 1; fi
mailscribe-ctl status | grep 'archive has findings: 1'
mv /root/record "$record"
systemctl start mailscribe-audit@archive.service

# A second instance is refused our socket, and gets a daemon of its own as the refusal advises.
postmulti -e init
postmulti -I postfix-out -e create
postconf -c /etc/postfix-out -e authorized_submit_users=root mydestination=mail.example.com myorigin=mail.example.com alias_maps=
postmulti -i postfix-out -e enable
systemctl start postfix@postfix-out
if mailscribe-ctl setup --apply --postfix-config /etc/postfix-out; then exit 1; fi
cat >/etc/mailscribe/postfix-out.conf <<END
[milter]
socket = unix:/var/spool/postfix-out/mailscribe/milter.sock
state_dir = /var/lib/mailscribe/out
[expansion]
postfix = /etc/postfix-out
[journal archive]
deliver = maildir:/var/lib/mailscribe/out/journal
END
systemctl start mailscribe@postfix-out
mailscribe-ctl -c /etc/mailscribe/postfix-out.conf setup --apply
echo 'Subject: second instance' | sendmail -C /etc/postfix-out root
timeout 100 sh -c 'until grep -qs "second instance" /var/lib/mailscribe/out/journal/new/*; do sleep 0.1; done'

# Removal says what it needs, and mail flows before and after it.
if apt-get purge --yes mailscribe >/mnt/refusal 2>&1; then exit 1; fi
systemctl is-active mailscribe
sh -ec "$(grep 'setup --undo' /mnt/refusal | tr -d '\\r')"
apt-get purge --yes mailscribe
echo 'Subject: after removal' | sendmail root
timeout 100 sh -c 'until grep -q "after removal" /var/mail/root; do sleep 0.1; done'
ls /var/lib/mailscribe/journal/new >/mnt/kept
"""


@pytest.mark.root
@pytest.mark.peer
def test_the_install_page_word_for_word_under_real_systemd(folder):
    """From a clone to its tarball, to the package, to a converted mail and its record."""
    blocks = re.findall(r"```sh\n(.*?)```", (SOURCE / "docs/installing.md").read_text(), re.S)
    run("git", "clone", "--quiet", f"file://{SOURCE}", folder / "clone")
    shell(folder / "clone", """
        autoreconf --install
        ./configure --disable-dependency-tracking
        make dist
        tar -C .. -xf mailscribe-*.tar.gz""")
    canvas, letter = Canvas(io.BytesIO()), EmailMessage()
    canvas.drawString(20, 700, "merger")
    letter["Date"] = "1 Mar 2026 09:00 +0000"
    letter.add_attachment(canvas.getpdfdata(), "application", "pdf")
    (folder / "pdf.eml").write_bytes(bytes(letter))
    (folder / "steps").write_text(
        "#!/bin/sh -ex\nexec >/mnt/log 2>&1\ncd /mnt/mailscribe-*/\n"
        "export HOME=/root DEB_BUILD_OPTIONS='noopt noautodbgsym'\nsystemctl start postfix\n"
        + "".join(blocks) + AFTERWARDS)
    (folder / "steps").chmod(0o755)
    result = run("unshare", "--mount", SOURCE / "tests/package/container", folder, check=False)

    log = folder / "log"
    assert (folder / "kept").exists(), log.read_text()[-6000:] if log.exists() else result
    (delivered,) = mailbox.mbox(folder / "mbox")
    assert_converted(delivered.as_bytes())
    assert "Sender: alice@example.com" in parse((folder / "record").read_bytes()).get_payload(0).get_content()
    assert set((folder / "users").read_text().split()) == {"mailscribe"}
    assert re.fullmatch(r"mailscribe: 0 files read, [1-9] unchanged\n", (folder / "indexed").read_text())
    assert len((folder / "kept").read_text().split()) == 2
