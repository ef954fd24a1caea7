"""The image, built by podman from the shipped Dockerfile."""

import os
import shutil
import subprocess
import tarfile

import yaml
from support.world import REPOSITORY

KUBERNETES = REPOSITORY / "conf-examples/kubernetes"
*_, _DEPLOYMENT = yaml.safe_load_all((KUBERNETES / "base/userevents.yaml").read_text())
IMAGE = _DEPLOYMENT["spec"]["template"]["spec"]["containers"][0]["image"]

# What podman needs where it runs inside another container, with no systemd.
SETTINGS = """\
[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
"""


class Podman:
    """With a store of its own, so that it touches no other container of this machine's."""

    def __init__(self, home):
        self._home = home
        (home / "containers.conf").write_text(SETTINGS)
        self._env = {"PATH": os.environ["PATH"], "CONTAINERS_CONF": str(home / "containers.conf")}
        self._command = ["podman", "--storage-driver", "vfs"]
        for name in ("root", "runroot", "tmpdir"):
            self._command += [f"--{name}", home / name]

    def __call__(self, *words, check=True, **options):
        options = {"env": self._env, "capture_output": True, "text": True, **options}
        result = subprocess.run([*self._command, *words], timeout=900, **options)
        assert not (check and result.returncode), result.stdout + result.stderr
        return result.stdout

    def build(self, system):
        """No image can be pulled in CI, so Debian's Python takes the place of the base image."""
        dockerfile, files = REPOSITORY / "conf-examples/Dockerfile", self._home / "base.tar"
        base = dockerfile.read_text().partition("FROM ")[2].split()[0]
        subprocess.run(["tar", "-C", system / "root", "-cf", files, "."], check=True)
        self("import", "--change", "ENV PATH=/usr/sbin:/usr/bin", files, base)
        offline = "--pull=never", "--network=none", "--layers=false"
        self(
            "build",
            *offline,
            "--file",
            dockerfile,
            "--tag",
            f"docker.io/library/{IMAGE}",
            REPOSITORY,
        )

    def save_for_a_node(self):
        """Return files with our image, and with the one that holds a pod's namespaces open."""
        with tarfile.open(files := self._home / "pause-files.tar", "w") as archive:
            archive.add(shutil.which("catatonit"), "pause")
        self("import", "--change", 'ENTRYPOINT ["/pause", "-P"]', files, "localhost/pause:1")
        images = {self._home / "ours.tar": IMAGE, self._home / "pause.tar": "localhost/pause:1"}
        for path, name in images.items():
            self("save", "--output", path, name)
        return list(images)
