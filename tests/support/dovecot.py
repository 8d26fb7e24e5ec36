"""A private Dovecot: an LMTP server on loopback and a unix socket, and doveadm to read Maildirs."""

import os
import subprocess
from pathlib import Path

from harness import LOOPBACK, PATIENCE, free_port, listens, run, wait_for
from unpack import installed, unpack

CONFIG = """
base_dir = {folder}/run
state_dir = {folder}/state
log_path = {folder}/log
protocols = lmtp
default_internal_user = nobody
default_internal_group = nogroup
default_login_user = nobody
postmaster_address = postmaster@example.com
mail_location = maildir:{folder}/mail/%n
mail_plugins = zlib
{tls}
userdb {{
  driver = passwd-file
  args = {folder}/users
}}
passdb {{
  driver = passwd-file
  args = {folder}/users
}}
service anvil {{
  chroot =
}}
service stats {{
  chroot =
}}
service lmtp {{
  unix_listener {folder}/lmtp {{
    mode = 0666
  }}
  inet_listener lmtp {{
    address = {host}
    port = {port}
  }}
}}
"""
NOBODY = 65534


def prefix() -> list[str]:
    return installed(unpack("dovecot-core", "dovecot-lmtpd"))


class Dovecot:
    """Only `address` has a mailbox. It offers STARTTLS if the folder holds ca.pem and ca.key."""

    def __init__(self, folder: Path, address: str) -> None:
        self.folder, self.port, self.socket = folder, free_port(), folder / "lmtp"
        self.maildir = folder / "mail" / address.partition("@")[0]
        self.address = address
        self.config = folder / "dovecot.conf"
        self.process: subprocess.Popen[bytes] | None = None
        (folder / "mail").mkdir()
        os.chown(folder / "mail", NOBODY, NOBODY)
        (folder / "users").write_text(f"{address}:*:{NOBODY}:{NOBODY}::{folder}/mail\n")
        tls = f"ssl_cert = <{folder}/ca.pem\nssl_key = <{folder}/ca.key"
        tls = tls if (folder / "ca.pem").exists() else "ssl = no"
        self.config.write_text(CONFIG.format(folder=folder, host=LOOPBACK, port=self.port, tls=tls))

    def doveadm(self, *arguments: object) -> bytes:
        return run(*prefix(), "/usr/bin/doveadm", "-c", self.config, *arguments).stdout

    def __enter__(self) -> "Dovecot":
        words = [*prefix(), "/usr/sbin/dovecot", "-F", "-c", str(self.config)]
        self.process = process = subprocess.Popen(words)
        wait_for(lambda: process.poll() is not None or listens(self.port), "Dovecot")
        if process.poll() is not None:
            raise RuntimeError(f"Dovecot exited with {process.returncode}")
        return self

    def __exit__(self, *_: object) -> None:
        if self.process is not None:
            self.process.terminate()
            self.process.wait(PATIENCE)
