"""Private instances of slapd, MariaDB and Rspamd, which listen on loopback and reach nothing."""

import os
import signal
import socket
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from harness import LOOPBACK, PATIENCE, free_port, listens, run, wait_for
from unpack import installed, library_path, unpack

Self = TypeVar("Self", bound="Server")


class Server:
    """A subclass writes its files and sets `command`."""

    def __init__(self, folder: Path, *packages: str) -> None:
        folder.mkdir(mode=0o777)
        folder.chmod(0o777)
        self.folder, self.port = folder, free_port()
        root = unpack(*packages)
        self.prefix = [*installed(root), "env", f"LD_LIBRARY_PATH={library_path(root)}"]
        self.command: list[str] = []
        self.process: subprocess.Popen[bytes] | None = None

    def tool(self, *command: object, input: str = "") -> bytes:
        return run(*self.prefix, *command, input=input.encode()).stdout

    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def start(self: Self) -> Self:
        with open(self.folder / "log", "ab") as log:
            self.process = process = subprocess.Popen(
                [*self.prefix, *self.command], stdout=log, stderr=log, start_new_session=True
            )
        wait_for(lambda: process.poll() is not None or listens(self.port), self.command[0])
        if process.poll() is not None:
            raise RuntimeError(f"{self.command[0]} exited with {process.returncode}:\n{self.log()}")
        return self

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait(PATIENCE)

    def __enter__(self: Self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()


class Slapd(Server):
    """Serves `ldif` below dc=example,dc=com to anybody."""

    def __init__(self, folder: Path, ldif: str) -> None:
        super().__init__(folder, "slapd")
        schemas = unpack("slapd") / "etc/ldap/schema"
        config = folder / "slapd.conf"
        config.write_text(
            "".join(f"include {schemas}/{name}.schema\n" for name in ("core", "cosine", "inetorgperson"))
            + "modulepath /usr/lib/ldap\nmoduleload back_mdb\n"
            + f"database mdb\nsuffix dc=example,dc=com\ndirectory {folder}\n"
        )
        top = "dn: dc=example,dc=com\nobjectClass: domain\ndc: example\n\n"
        self.tool("/usr/sbin/slapadd", "-f", config, input=top + ldif)
        url = f"ldap://{LOOPBACK}:{self.port}"
        self.command = ["/usr/sbin/slapd", "-d", "0", "-f", str(config), "-h", url]


class MariaDb(Server):
    """It has no accounts, and lets in any login."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "mariadb-server")
        self.command = [
            "/usr/sbin/mariadbd", "--no-defaults", "--user=root", f"--datadir={folder}",
            f"--bind-address={LOOPBACK}", f"--port={self.port}", f"--socket={folder}/socket",
            "--skip-grant-tables", "--skip-name-resolve", "--skip-innodb",
            "--default-storage-engine=MyISAM",
        ]

    def execute(self, statements: str) -> None:
        self.tool("/usr/bin/mariadb", "--no-defaults", "-S", self.folder / "socket", input=statements)


RSPAMD_CONFIG = """
options {{
  filters = "dkim";
  url_tld = "/usr/share/rspamd/effective_tld_names.dat";
  hs_cache_dir = "{folder}";
  disable_hyperscan = true;
  disable_monitoring = true;
  dns {{ nameserver = ["{host}:{dns_port}"]; timeout = 0.2s; retransmits = 1; fake_records = [{keys}] }}
}}
logging {{ type = "console"; level = "info"; }}
actions {{ {actions} }}
symbols {{ R_DKIM_ALLOW {{ weight = -1; }} R_DKIM_REJECT {{ weight = 1; }} }}
modules {{
  path = "/usr/share/rspamd/plugins/dkim_signing.lua";
  path = "/usr/share/rspamd/plugins/milter_headers.lua";
{modules}}}
dkim {{ }}
dkim_signing {{ selector = "test"; path = "{folder}/key.pem"; use_esld = false; }}
milter_headers {{ use = ["authentication-results"]; }}
worker "rspamd_proxy" {{
  bind_socket = "{host}:{port}";
  count = 1;
  milter = yes;
  upstream "local" {{ default = yes; self_scan = yes; }}
}}
worker "normal" {{ bind_socket = "{host}:{http_port}"; count = 1; }}
{more}
"""


class Rspamd(Server):
    """Verifies mail, and signs that of local clients. None of its default modules is loaded.

    One key serves example.com and example.net; `txt` is its DNS record. `port` speaks the
    milter protocol, and `url` is the normal worker's. `more` is added to the configuration.
    """

    def __init__(self, folder: Path, actions: str = "reject = 1000;",
                 modules: Sequence[str] = (), more: str = "") -> None:
        super().__init__(folder, "rspamd")
        http_port = free_port()
        self.url = f"http://{LOOPBACK}:{http_port}"
        self.key = run("openssl", "genrsa", "-traditional", "2048").stdout
        (folder / "key.pem").write_bytes(self.key)
        public = run("openssl", "rsa", "-pubout", input=self.key).stdout.decode().splitlines()
        self.txt = "v=DKIM1; k=rsa; p=" + "".join(public[1:-1])
        keys = ",".join(
            f'{{ name = "test._domainkey.example.{top}"; type = "txt"; replies = ["{self.txt}"]; }}'
            for top in ("com", "net")
        )
        keys += ',{ name = "_dmarc.example.net"; type = "txt"; replies = ["v=DMARC1; p=reject"]; }'
        for domain in ("example.com", "example.net", "_dmarc.example.com"):
            keys += f',{{ name = "{domain}"; type = "txt"; rcode = "nxdomain"; }}'
        # Any other query goes to this socket, which never answers.
        self.dns = socket.socket(type=socket.SOCK_DGRAM)
        self.dns.bind((LOOPBACK, 0))
        config = folder / "rspamd.conf"
        config.write_text(RSPAMD_CONFIG.format(
            folder=folder, host=LOOPBACK, port=self.port, dns_port=self.dns.getsockname()[1], keys=keys,
            http_port=http_port, actions=actions, more=more,
            modules="".join(f'  path = "/usr/share/rspamd/plugins/{name}.lua";\n' for name in modules)))
        self.command = ["/usr/bin/rspamd", "-f", "-u", "nobody", "-g", "nogroup", "-c", str(config),
                        f"--var=DBDIR={folder}", f"--var=RUNDIR={folder}"]

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.dns.close()
