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
    port = {port}
  }}
}}
listen = {host}
"""
# Dovecot 2.4 renamed the rest. Its version must be the file's first setting.
CONFIG_2_3 = """
mail_location = maildir:{folder}/mail/%n
mail_plugins = zlib
userdb {{
  driver = passwd-file
  args = {folder}/users
}}
passdb {{
  driver = passwd-file
  args = {folder}/users
}}
"""
CONFIG_2_4 = """
dovecot_config_version = 2.4.0
dovecot_storage_version = 2.4.0
mail_driver = maildir
mail_path = {folder}/mail/%{{user | username}}
mail_plugins = mail_compress
passwd_file_path = {folder}/users
userdb passwd-file {{
}}
passdb passwd-file {{
}}
"""
TLS_2_3 = "ssl_cert = <{folder}/ca.pem\nssl_key = <{folder}/ca.key\n"
TLS_2_4 = "ssl_server_cert_file = {folder}/ca.pem\nssl_server_key_file = {folder}/ca.key\n"
NOBODY = 65534


def prefix() -> list[str]:
    return installed(unpack("dovecot-core", "dovecot-lmtpd", "dovecot-sieve"))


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
        self.is_2_3 = run(*prefix(), "/usr/sbin/dovecot", "--version").stdout.startswith(b"2.3.")
        settings, tls = (CONFIG_2_3, TLS_2_3) if self.is_2_3 else (CONFIG_2_4, TLS_2_4)
        settings += CONFIG + (tls if (folder / "ca.pem").exists() else "ssl = no\n")
        self.config.write_text(settings.format(folder=folder, host=LOOPBACK, port=self.port))

    def doveadm(self, maildir: Path, *arguments: object) -> bytes:
        """Runs doveadm with `maildir` in place of the user's mailbox."""
        place = f"mail_location=maildir:{maildir}" if self.is_2_3 else f"mail_path={maildir}"
        return run(*prefix(), "/usr/bin/doveadm", "-c", self.config, "-o", place, *arguments).stdout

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
