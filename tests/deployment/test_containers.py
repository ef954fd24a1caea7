"""The image under podman, and the Kubernetes files as the real kustomize builds them."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml
from guest import debian_system
from support.world import REPOSITORY, wait_until

from fluent_input_userevents import __version__

pytestmark = [pytest.mark.integration, pytest.mark.xdist_group("containers")]

KUBERNETES = REPOSITORY / "conf-examples/kubernetes"
IMAGE = f"fluent-input-userevents:{__version__}"
PATIENCE = 300  # seconds

# What podman needs where it runs inside another container, with no systemd.
SETTINGS = """\
[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
"""


def build(folder):
    if not shutil.which("kustomize"):
        pytest.skip("kustomize is not on PATH")
    text = subprocess.check_output(["kustomize", "build", KUBERNETES / folder])
    return list(yaml.safe_load_all(text))


def by_name(objects, kind):
    return {each["metadata"]["name"]: each for each in objects if each["kind"] == kind}


def volumes(deployment):
    return {each["name"]: each for each in deployment["spec"]["template"]["spec"]["volumes"]}


@pytest.mark.parametrize("folder", ["base", "two-tenants", "archive"])
def test_what_is_built_fits_the_schema_and_overwrites_no_key(folder):
    kubernetes_validate = pytest.importorskip("kubernetes_validate")
    objects = build(folder)
    for each in objects:
        kubernetes_validate.validate(each, "1.34", strict=True)
    assert {each["kind"] for each in objects} == {
        "ConfigMap",
        "PersistentVolumeClaim",
        "Deployment",
    }


@pytest.mark.parametrize("folder", ["base", "archive"])
def test_a_released_manifest_keeps_its_checkpoint_and_key(folder):
    text = (REPOSITORY / "tests/data/release-1.1/kubernetes.yaml").read_text()
    (_, old_claim, old), objects = yaml.safe_load_all(text), build(folder)
    new = by_name(objects, "Deployment")["userevents"]
    assert by_name(objects, "PersistentVolumeClaim")["userevents-checkpoint"] == old_claim
    assert new["spec"]["selector"] == old["spec"]["selector"]  # a cluster refuses to change it
    assert volumes(new)["checkpoint"] == volumes(old)["checkpoint"]
    assert volumes(new)["key"]["secret"]["secretName"] == "userevents-key"


@pytest.mark.parametrize("tenant", ["acme", "globex"])
def test_two_tenants_share_nothing(tenant):
    objects = build("two-tenants")
    deployment = by_name(objects, "Deployment")[f"userevents-{tenant}"]
    assert tenant in deployment["spec"]["selector"]["matchLabels"].values()
    assert volumes(deployment)["key"]["secret"]["secretName"] == f"userevents-key-{tenant}"
    claim = volumes(deployment)["checkpoint"]["persistentVolumeClaim"]["claimName"]
    assert claim.endswith(tenant) and claim in by_name(objects, "PersistentVolumeClaim")
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    variables = by_name(objects, "ConfigMap")[container["envFrom"][0]["configMapRef"]["name"]]
    assert tenant in variables["data"]["USEREVENTS_TAG"]


class Podman:
    """With a store of its own, so that it touches no other container of this machine's."""

    def __init__(self, home):
        (home / "containers.conf").write_text(SETTINGS)
        self._env = {"PATH": os.environ["PATH"], "CONTAINERS_CONF": str(home / "containers.conf")}
        self._command = ["podman", "--storage-driver", "vfs"]
        for name in ("root", "runroot", "tmpdir"):
            self._command += [f"--{name}", home / name]

    def __call__(self, *words, check=True, **options):
        options = {"env": self._env, "capture_output": True, "text": True, **options}
        result = subprocess.run([*self._command, *words], timeout=3 * PATIENCE, **options)
        assert not (check and result.returncode), result.stdout + result.stderr
        return result.stdout

    def clear(self):
        self("pod", "rm", "--all", "--force", "--time", "0")
        self("rm", "--all", "--force", "--time", "0")
        self("volume", "rm", "--all")
        self("secret", "rm", "--all")


@pytest.fixture(scope="module")
def built():
    """No image can be pulled in CI, so Debian's Python takes the place of the base image."""
    system = debian_system("podman", "runc", "catatonit")
    with tempfile.TemporaryDirectory() as home:  # podman refuses a path as long as pytest's
        podman, dockerfile = Podman(Path(home)), REPOSITORY / "conf-examples/Dockerfile"
        base = dockerfile.read_text().partition("FROM ")[2].split()[0]
        subprocess.run(["tar", "-C", system / "root", "-cf", f"{home}/base.tar", "."], check=True)
        podman("import", "--change", "ENV PATH=/usr/sbin:/usr/bin", f"{home}/base.tar", base)
        offline = "--pull=never", "--network=none", "--layers=false"
        podman("build", *offline, "--file", dockerfile, "--tag", IMAGE, REPOSITORY)
        yield podman


@pytest.fixture
def podman(built):
    yield built
    built.clear()


def test_the_image_runs_the_demo_read_only(podman):
    lines = podman("run", "--rm", "--network=none", "--read-only", IMAGE, "demo").splitlines()
    assert len({json.loads(line)["eventId"] for line in lines}) == 500


def play(podman, objects, deployment, secret):
    """Starts the pod, with a tenant and a receiver beside the collector. Returns the latter."""
    pod = deployment["spec"]["template"]["spec"]
    # Podman would publish the port on this machine, and run the probe with curl and systemd.
    del pod["containers"][0]["ports"], pod["containers"][0]["livenessProbe"]
    key = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": secret}}
    key["stringData"] = {"rsa.key": "until the tenant has started"}
    others = [each for each in objects if each["kind"] != "Deployment"]
    text = yaml.safe_dump_all([key, *others, deployment])
    text = text.replace("fluent-bit.logging.svc", "127.0.0.1")
    podman("kube", "play", "--network=none", "--start=false", "-", input=text)
    (name,) = podman("pod", "ps", "--format={{.Name}}").split()
    podman(
        *("run", "--detach", "--pod", name, "--name=outside", "--user=0", "--entrypoint=python"),
        *("--volume", f"{secret}:/key", "--volume", f"{REPOSITORY}/tests:/tests:ro"),
        *("--env", "PYTHONPATH=/tests", IMAGE, "/tests/deployment/outside.py", "/key/rsa.key"),
    )
    wait_until(lambda: received(podman), "the tenant", PATIENCE)
    podman("start", f"{name}-collector")
    return f"{name}-collector"


def received(podman):
    return podman("exec", "outside", "cat", "/tmp/received", check=False)


def last_success(podman, collector):
    text = podman("exec", collector, "userevents", "status", "--json", check=False)
    return text and all(log["last_success"] for log in json.loads(text)["logs"]) and text


@pytest.mark.parametrize(
    ("folder", "suffix", "forwarded", "archived"),
    [("two-tenants", "-acme", 500, 0), ("archive", "", 0, 500)],
)
def test_the_pod_collects_and_keeps_its_place(podman, folder, suffix, forwarded, archived):
    objects = build(folder)
    deployment = by_name(objects, "Deployment")[f"userevents{suffix}"]
    collector = play(podman, objects, deployment, f"userevents-key{suffix}")
    wait_until(lambda: last_success(podman, collector), "the first poll", PATIENCE)
    podman("restart", collector)
    get = (
        "from urllib.request import urlopen as u; print(u('http://127.0.0.1:9464/healthz').read())"
    )
    probe = "exec", collector, "python", "-c", get
    wait_until(lambda: "ok" in podman(*probe, check=False), "/healthz", PATIENCE)
    (log,) = json.loads(podman("exec", collector, "userevents", "verify", "--json"))["logs"]
    assert (log["delivered"], log["missing"]) == (500, 0)
    assert int(received(podman)) == forwarded
    lines = podman("exec", collector, "sh", "-c", "cat /var/log/rsa/*.ndjson | wc -l")
    assert int(lines) == archived
