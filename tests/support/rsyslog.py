"""The real rsyslog on loopback, on its default limits, writing a file as Debian's does."""

import shutil
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import cefp
import pytest

from .shippers import free_port
from .world import wait_until


class Rsyslog:
    def __init__(self, home, pki=None):
        self._program = shutil.which("rsyslogd") or shutil.which("rsyslogd", path="/usr/sbin")
        if not self._program:
            pytest.skip("rsyslogd is not on PATH")
        self._home, self._port = home, free_port()
        self.url = f"{'tls' if pki else 'tcp'}://localhost:{self._port}"
        self.file = home / "syslog"
        self.file.touch()
        keys = driver = ""
        if pki:
            keys = (
                f'defaultNetstreamDriverCAFile="{pki}/ca.pem" '
                f'defaultNetstreamDriverCertFile="{pki}/server.pem" '
                f'defaultNetstreamDriverKeyFile="{pki}/server.key"'
            )
            driver = 'streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="anon"'
        (home / "rsyslog.conf").write_text(f"""\
global(workDirectory="{home}" {keys})
module(load="imtcp" {driver})
input(type="imtcp" address="127.0.0.1" port="{self._port}" ruleset="remote")
ruleset(name="remote") {{ action(type="omfile" file="{self.file}") }}
""")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        # Its package conflicts with syslog-ng's, so it may be only unpacked.
        modules = [*Path(self._program).resolve().parents[1].glob("lib/*/rsyslog")]
        command = [self._program, "-n", "-iNONE", "-f", self._home / "rsyslog.conf"]
        self._process = subprocess.Popen([*command, *(f"-M{folder}" for folder in modules)])
        wait_until(self._is_up, "rsyslog")

    def stop(self):
        self._process.terminate()
        self._process.wait(30)

    def _is_up(self):
        assert self._process.poll() is None, "rsyslog exited"
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)):
            return True

    @property
    def lines(self):
        """Each whole line, as its time, host, program and message."""
        whole = self.file.read_bytes().split(b"\n")[:-1]
        return [line.decode().split(" ", 3) for line in whole]

    @property
    def events(self):
        return [cefp.parse(message)["extension"] for *_, message in self.lines]
