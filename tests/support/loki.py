"""A real Loki with its default limits. It listens on loopback only, and reports no usage."""

import json
import os
import shutil
import subprocess
from contextlib import suppress

import pytest
import requests

from .shippers import free_port
from .world import wait_until

TENANT = "team-1"


class Loki:
    def __init__(self, home, **limits):
        if not (shutil.which("loki") and shutil.which("logcli")):
            pytest.skip("loki and logcli are not on PATH")
        home.mkdir()
        self.home, port = home, free_port()
        self.url = f"http://127.0.0.1:{port}"
        index = {"prefix": "index_", "period": "24h"}
        schema = {"from": "2020-01-01", "store": "tsdb", "object_store": "filesystem"}
        folders = {"chunks_directory": f"{home}/chunks", "rules_directory": f"{home}/rules"}
        settings = {
            "analytics": {"reporting_enabled": False},
            "server": {
                "http_listen_address": "127.0.0.1",
                "http_listen_port": port,
                "grpc_listen_address": "127.0.0.1",
                "grpc_listen_port": free_port(),
                "log_level": "warn",
            },
            "common": {
                "instance_addr": "127.0.0.1",
                "path_prefix": str(home),
                "replication_factor": 1,
                "ring": {"kvstore": {"store": "inmemory"}},
                "storage": {"filesystem": folders},
            },
            "memberlist": {"bind_addr": ["127.0.0.1"]},
            "ingester": {"lifecycler": {"min_ready_duration": "0s"}},
            "schema_config": {"configs": [{**schema, "schema": "v13", "index": index}]},
        }
        (home / "loki.yaml").write_text(
            json.dumps(settings | {"limits_config": limits} if limits else settings)
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print((self.home / "log").read_text()[-2000:])

    def start(self):
        with (self.home / "log").open("ab") as log:
            command = ["loki", "-config.file", self.home / "loki.yaml"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.home)
        wait_until(self._is_ready, "Loki to start", 120)

    def stop(self):
        self.process.terminate()
        self.process.wait(120)

    @property
    def environment(self):
        return {"PATH": os.environ["PATH"], "LOKI_ADDR": self.url, "LOKI_ORG_ID": TENANT}

    def logcli(self, *arguments):
        command = ["logcli", "--quiet", *arguments]
        return subprocess.check_output(command, env=self.environment, timeout=120)

    def _is_ready(self):
        assert self.process.poll() is None, (self.home / "log").read_text()
        with suppress(requests.ConnectionError):
            return requests.get(f"{self.url}/ready", timeout=30).ok
        return False
