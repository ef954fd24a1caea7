"""The real OpenSearch, on loopback. OPENSEARCH_HOME names an unpacked copy of it."""

import json
import os
import pwd
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.request import Request, urlopen

import pytest

from .hosts import free_port
from .world import wait_until


class OpenSearch:
    def __init__(self):
        if not os.environ.get("OPENSEARCH_HOME"):
            pytest.skip("OPENSEARCH_HOME names no copy of OpenSearch")
        self._home = Path(os.environ["OPENSEARCH_HOME"])
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"

    def __enter__(self):
        self._scratch = Path(tempfile.mkdtemp(prefix="opensearch-"))
        shutil.copytree(self._home / "config", self._scratch / "config")
        options = self._scratch / "config/jvm.options"  # its logs must not go to the shared copy
        options.write_text(options.read_text().replace("logs/", f"{self._scratch}/"))
        self._user = {}
        if os.geteuid() == 0:  # it refuses to run as root
            nobody = pwd.getpwnam("nobody")
            self._user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (self._scratch, *self._scratch.rglob("*")):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        self.start()
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._scratch)

    def start(self):
        settings = {
            "discovery.type": "single-node",
            "network.host": "127.0.0.1",
            "http.port": self._port,
            "transport.port": free_port(),
            "path.data": self._scratch / "data",
            "path.logs": self._scratch / "logs",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
        }
        java = (
            os.environ.get("OPENSEARCH_JAVA_HOME")
            or Path(shutil.which("java")).resolve().parents[1]
        )
        env = {
            "PATH": "/usr/bin:/bin",
            "OPENSEARCH_JAVA_HOME": str(java),
            "OPENSEARCH_PATH_CONF": str(self._scratch / "config"),
            "OPENSEARCH_JAVA_OPTS": "-Xms512m -Xmx512m -XX:TieredStopAtLevel=1",
        }
        command = [self._home / "bin/opensearch", *(f"-E{k}={v}" for k, v in settings.items())]
        with (self._scratch / "out.log").open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._process = subprocess.Popen(command, env=env, cwd="/", **streams, **self._user)
        wait_until(self._is_up, "OpenSearch", 180)

    def restart(self):
        self._process.terminate()
        self._process.wait(60)
        self.start()

    def _is_up(self):
        assert self._process.poll() is None, (self._scratch / "out.log").read_text()[-3000:]
        with suppress(OSError):
            return self.call("GET", "_cluster/health")["status"] != "red"

    def call(self, method, path, body=None):
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        request = Request(f"{self.url}/{path}", data, {"Content-Type": "application/json"})
        request.method = method
        with urlopen(request, timeout=60) as reply:
            return json.load(reply)

    def bulk(self, lines):
        data = "".join(json.dumps(line) + "\n" for line in lines).encode()
        assert not self.call("POST", "_bulk?refresh=true", data)["errors"]

    def index(self, name, records):
        self.bulk(line for record in records for line in ({"index": {"_index": name}}, record))

    def count(self, pattern):
        with suppress(OSError):
            self.call("POST", f"{pattern}/_refresh")
            return self.call("GET", f"{pattern}/_count")["count"]
        return 0
