"""Headless Chromium, driven through its DevTools pipe. It can reach nothing but loopback."""

import base64
import fcntl
import json
import os
import select
import shutil
import subprocess
from pathlib import Path
from typing import Any

from harness import LOOPBACK, PATIENCE, wait_for

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--no-proxy-server", "--remote-debugging-pipe",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {LOOPBACK}", "--window-size=1200,900",
]


class Browser:
    """One tab. Its profile, and so whatever it downloads, stays in `folder`."""

    def __init__(self, folder: Path) -> None:
        commands, self.commands = os.pipe()
        self.replies, replies = os.pipe()
        ends = [fcntl.fcntl(end, fcntl.F_DUPFD, 10) for end in (commands, replies)]
        flags = [*FLAGS, f"--user-data-dir={folder}", *["--no-sandbox"] * (os.geteuid() == 0)]
        words = ["bash", "-c", f'exec "$@" 3<&{ends[0]} 4>&{ends[1]}', "-", shutil.which("chromium") or "chromium"]
        self.process = subprocess.Popen([*words, *flags, "about:blank"], pass_fds=ends, stderr=subprocess.DEVNULL)
        for end in (commands, replies, *ends):
            os.close(end)
        self.unread, self.number = b"", 0
        self.session: dict[str, str] = {}
        self.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder / "downloads"))
        tab = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = {"sessionId": self.call("Target.attachToTarget", targetId=tab, flatten=True)["sessionId"]}

    def call(self, method: str, **parameters: object) -> Any:
        self.number += 1
        command = {"id": self.number, "method": method, "params": parameters, **self.session}
        os.write(self.commands, json.dumps(command).encode() + b"\0")
        while True:
            while b"\0" not in self.unread:
                more = os.read(self.replies, 1 << 20) if select.select([self.replies], [], [], PATIENCE)[0] else b""
                if not more:
                    raise TimeoutError(f"Chromium did not answer {method}")
                self.unread += more
            text, _, self.unread = self.unread.partition(b"\0")
            reply = json.loads(text)
            if reply.get("id") == self.number:
                if "error" in reply:
                    raise RuntimeError(f"{method}: {reply['error']}")
                return reply["result"]

    def value(self, expression: str) -> Any:
        """The page's policy does not bind this."""
        result = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        if "exceptionDetails" in result:
            raise RuntimeError(f"{expression}: {result['result']}")
        return result["result"].get("value")

    def open(self, path: Path) -> bool:
        """False if the file is saved instead of shown."""
        if "errorText" in self.call("Page.navigate", url=path.as_uri()):
            return False
        wait_for(lambda: self.value("document.readyState == 'complete'"), path.name)
        return True

    def screenshot(self) -> bytes:
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

    def pdf(self) -> bytes:
        return base64.b64decode(self.call("Page.printToPDF")["data"])

    def __enter__(self) -> "Browser":
        return self

    def __exit__(self, *_: object) -> None:
        """Chromium ends with its pipe."""
        os.close(self.commands)
        os.close(self.replies)
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
