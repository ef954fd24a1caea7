"""A real systemd, in an emulated machine with no network. `.ci/make-debian` makes its system."""

import json
import os
import select
import shutil
import subprocess
from pathlib import Path

import pytest
from support.world import REPOSITORY

PATIENCE = 600  # seconds; emulation is ten times slower than the host, which may be busy

# Runs each command that arrives on the second serial port.
AGENT = """\
import json, os, subprocess, tty
port = os.open("/dev/ttyS1", os.O_RDWR | os.O_NOCTTY)
tty.setraw(port)
with open(port, "w", buffering=1) as replies:
    print('"ready"', file=replies)
    for line in open(port):
        command = ["bash", "-euo", "pipefail", "-c", json.loads(line)]
        done = subprocess.run(command, capture_output=True, text=True)
        print(json.dumps([done.returncode, done.stdout, done.stderr]), file=replies)
"""
AGENT_UNIT = """\
[Service]
Environment=PATH=/opt/userevents/bin:/usr/sbin:/usr/bin HOME=/root
ExecStart=/usr/bin/python3 /root/agent.py
"""


def debian_system(*programs):
    """The directory that `.ci/make-debian` filled. Skips the test without it, or a program."""
    if not os.environ.get("DEBIAN_SYSTEM"):
        pytest.skip("DEBIAN_SYSTEM names no directory that .ci/make-debian has filled")
    if os.geteuid() != 0:
        pytest.skip("this needs root")
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not on PATH")
    return Path(os.environ["DEBIAN_SYSTEM"])


class Guest:
    def __init__(self, scratch):
        self._system = debian_system("qemu-system-x86_64", "mke2fs")
        self._disk, self._console = scratch / "disk", scratch / "console.log"
        self._make_disk(scratch / "root")

    def __enter__(self):
        options = {
            "accel": "tcg",
            "m": "2G",
            "nic": "none",
            "display": "none",
            "kernel": self._system / "vmlinuz",
            "append": "root=/dev/nvme0n1 rw rootwait console=ttyS0 panic=-1 mitigations=off "
            "init=/lib/systemd/systemd systemd.getty_auto=no systemd.wants=agent.service "
            f"systemd.default_timeout_start_sec={PATIENCE}",
            "drive": f"id=disk,file={self._disk},format=raw,if=none,cache=unsafe",
            "device": "nvme,drive=disk,serial=1",
        }
        command = ["qemu-system-x86_64", "-nodefaults", "-no-reboot"]
        command += [word for name, value in options.items() for word in (f"-{name}", value)]
        command += ["-serial", f"file:{self._console}", "-serial", "stdio"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            assert self._reply() == "ready"
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        with self._process:
            self._process.kill()
        self._disk.unlink()

    def run(self, script, code=0):
        """As root. Returns its stdout; or its stderr, if it is meant to fail."""
        found, out, err = self._exchange(script)
        assert found == code, out + err + self._exchange("journalctl -b -n 60 --no-hostname")[1]
        return err if code else out.strip()

    def wait_for(self, condition):
        self.run(f"until {condition}; do ((SECONDS < {PATIENCE // 2})); sleep 1; done")

    def _exchange(self, script):
        self._process.stdin.write(json.dumps(script).encode() + b"\n")
        self._process.stdin.flush()
        return self._reply()

    def _reply(self):
        has_replied = select.select([self._process.stdout], [], [], PATIENCE)[0]
        line = has_replied and self._process.stdout.readline()
        assert line, f"the guest is silent:\n{self._console.read_text(errors='replace')[-3000:]}"
        return json.loads(line)

    def _make_disk(self, root):
        subprocess.run(["cp", "-a", self._system / "root", root], check=True)
        source = root / "source"
        for folder in ("fluent_input_userevents", "vector_exec", "conf-examples", "tests"):
            shutil.copytree(REPOSITORY / folder, source / folder)
        for file in ("pyproject.toml", "README.md"):
            shutil.copy(REPOSITORY / file, source)
        (root / "root/agent.py").write_text(AGENT)
        (root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
        install = "python3 -m venv /opt/userevents && /opt/userevents/bin/pip install -q /source"
        plain = {"env": {"PATH": "/usr/sbin:/usr/bin"}, "umask": 0o022, "check": True}
        subprocess.run(["chroot", root, "sh", "-c", install], **plain)
        subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", root, self._disk, "2G"], check=True)
        shutil.rmtree(root)
