"""A real one-node Kubernetes, in namespaces of its own. `.ci/make-kubernetes` gets its programs."""

import ctypes
import json
import os
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

PATIENCE = 300  # seconds
NETWORKS = {  # The node's address, and the ranges of pods and of services.
    "IPv4": ("10.201.0.1", "10.202.0.0/24", "10.203.0.0/24"),
    "IPv6": ("fd20:1::1", "fd20:2::/64", "fd20:3::/112"),
}


class Cluster:
    def __init__(self, family, images):
        if not (programs := os.environ.get("KUBERNETES_NODE")):
            pytest.skip("KUBERNETES_NODE names no directory that .ci/make-kubernetes has filled")
        self.address = NETWORKS[family][0]
        self._family, self._images, self._stack = family, images, ExitStack()
        # The path of pytest's folders is too long for a socket.
        self.home = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        self._env = {
            "KUBERNETES_NODE": programs,
            "PATH": f"{programs}/conda/bin:{programs}/debian/usr/bin:/usr/sbin:/usr/bin",
            "HOME": str(self.home),
            "KUBECONFIG": str(self.home / "kubeconfig"),
            "CONTAINERD_ADDRESS": str(self.home / "containerd.sock"),
        }

    def __enter__(self):
        with self._stack:
            command = [Path(__file__).with_name("start-node"), *NETWORKS[self._family]]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._node = subprocess.Popen(command, env=self._env, cwd=self.home, **pipes)
            self._stack.enter_context(self._node)
            assert self._node.stdout.readline() == b"started\n"
            for image in self._images:
                self._run(
                    "ctr", "--namespace=k8s.io", "--connect-timeout=60s", "images", "import", image
                )
            ready = "wait", "--for=condition=Ready", "--timeout=0", "node/node"
            self.wait_until(lambda: self.kubectl(*ready, check=False), "the node")
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        with self._stack:
            # A container that is only killed would leave its empty cgroups on the machine.
            self.kubectl("delete", "deployments", "--all", check=False)
            self.kubectl("delete", "pods", "--all", "--now", check=False)

    @contextmanager
    def network(self):
        """Within this, the thread's new sockets and processes are on the node's network."""
        assert self._node.poll() is None, "the node has ended, and its stderr says why"
        setns = ctypes.CDLL(None).setns
        with (
            open("/proc/thread-self/ns/net") as own,
            open(f"/proc/{self._node.pid}/ns/net") as node,
        ):
            assert setns(node.fileno(), 0) == 0
            try:
                yield
            finally:
                assert setns(own.fileno(), 0) == 0

    def kubectl(self, *words, **options):
        return self._run("kubectl", *words, **options)

    def apply(self, *objects):
        listed = {"apiVersion": "v1", "kind": "List", "items": objects}
        self.kubectl("apply", "--filename=-", input=json.dumps(listed))

    def pods(self):
        return json.loads(self.kubectl("get", "pods", "--output=json"))["items"]

    def add_volume(self, name, size):
        """Offer an empty volume of root's to the claim of that name, and return its folder."""
        (path := self.home / name).mkdir()
        node = {"key": "kubernetes.io/hostname", "operator": "Exists"}
        spec = {
            "local": {"path": str(path)},
            "capacity": {"storage": size},
            "accessModes": ["ReadWriteOnce"],
            "claimRef": {"namespace": "default", "name": name},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [node]}]}},
        }
        self.apply(
            {
                "apiVersion": "v1",
                "kind": "PersistentVolume",
                "metadata": {"name": name},
                "spec": spec,
            }
        )
        return path

    def wait_until(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"gave up waiting for {what}\n{self._diagnosis()}"
            time.sleep(0.5)
        return result

    def _diagnosis(self):
        logs = [f"{log.name}: {log.read_text()[-1500:]}" for log in self.home.glob("*.log")]
        pods = self.kubectl("logs", "--selector=app.kubernetes.io/name", "--tail=30", check=False)
        return "\n".join([*logs, self.kubectl("get", "pods,events", check=False), pods])

    def _run(self, *command, check=True, **options):
        options = {"env": self._env, "capture_output": True, "text": True, **options}
        with self.network():
            result = subprocess.run(command, timeout=PATIENCE, **options)
        assert not (check and result.returncode), result.stdout + result.stderr
        return result.stdout
