"""The image under podman, and the shipped manifests in a real Kubernetes."""

import json
import re
import shutil
import socket
import ssl
import tempfile
import threading
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

import pytest
import trustme
import yaml
from cluster import Cluster
from guest import debian_system
from image import IMAGE, KUBERNETES, Podman
from support.receiver import Receiver
from support.world import World, ids, parse_lines

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import DAY
from fluent_input_userevents.tools.demo.simulator import API_PATH

pytestmark = [pytest.mark.integration, pytest.mark.xdist_group("containers")]

TENANT_HOST = "tenant.test"
RELEASED = Path(__file__).with_name("release-1.2") / "archive.yaml"


@pytest.fixture(scope="module")
def podman():
    system = debian_system("podman", "runc", "catatonit")
    with tempfile.TemporaryDirectory() as home:  # podman refuses a path as long as pytest's.
        podman = Podman(Path(home))
        podman.build(system)
        yield podman


@pytest.fixture(scope="module")
def images(podman):
    return podman.save_for_a_node()


def test_the_image_runs_the_demo_read_only(podman):
    lines = podman("run", "--rm", "--network=none", "--read-only", IMAGE, "demo").splitlines()
    assert len({json.loads(line)["eventId"] for line in lines}) == 500


def family_of(cluster):
    return socket.AF_INET6 if ":" in cluster.address else socket.AF_INET


@contextmanager
def tenant(cluster, name, suffix=""):
    """Serve a tenant at the node's address, and give the cluster its key and a volume."""
    ca, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.issue_cert(TENANT_HOST).configure_cert(tls)
    world = World(cluster.home / name, Clock(), name, seed=name)
    with cluster.network():
        listener = socket.create_server((cluster.address, 0), family=family_of(cluster))
    world.server.socket.close()
    world.server.socket = tls.wrap_socket(listener, True, do_handshake_on_connect=False)
    key = world.new_key(
        "rsa.key", f"https://{TENANT_HOST}:{world.server.socket.getsockname()[1]}{API_PATH}"
    )
    ca.cert_pem.write_to_path(ca_file := world.home / "ca.pem")
    secret = f"userevents-key{suffix}", f"--from-file={key}", f"--from-file={ca_file}"
    cluster.kubectl("create", "secret", "generic", *secret)
    cluster.add_volume(f"userevents-checkpoint{suffix}", "1Gi")
    with world:
        yield world


def receiver_in(cluster):
    with cluster.network():
        return Receiver(family_of(cluster), (cluster.address, 24224))


def deploy(cluster, source, **variables):
    """Apply the files with an overlay that does the work of DNS, and trusts the tenant's CA."""
    overlay = Path(tempfile.mkdtemp(dir=cluster.home))
    shutil.copytree(KUBERNETES, overlay, dirs_exist_ok=True)
    shutil.copy(RELEASED, overlay)
    hosts = {"ip": cluster.address, "hostnames": [TENANT_HOST, "fluent-bit.logging.svc"]}
    variables = {"USEREVENTS_CA_FILE": "/etc/userevents/ca.pem", **variables}
    env = [{"name": name, "value": value} for name, value in variables.items()]
    added = {"hostAliases": [hosts], "containers/0/env": env, "containers/0/image": IMAGE}
    patch = [
        {"op": "add", "path": f"/spec/template/spec/{path}", "value": value}
        for path, value in added.items()
    ]
    patches = [{"target": {"kind": "Deployment"}, "patch": yaml.safe_dump(patch)}]
    (overlay / "kustomization.yaml").write_text(
        yaml.safe_dump({"resources": [source], "patches": patches})
    )
    cluster.kubectl("apply", "--kustomize", overlay)


def get(cluster, address, path):
    def body():
        connection = HTTPConnection(address, 9464, timeout=30)
        with cluster.network(), suppress(OSError), closing(connection):
            connection.request("GET", path)
            return connection.getresponse().read().decode()

    return cluster.wait_until(body, path)


def metrics_of_healthy_pods(cluster, count):
    """Wait until the kubelet's own probe has passed for each pod, and scrape each."""

    def probed():
        results = cluster.kubectl("get", "--raw", "/api/v1/nodes/node/proxy/metrics/probes")
        passed = re.findall(r'prober_probe_total\{.*\bpod="([^"]+)".*result="successful"', results)
        pods = cluster.pods()
        return len(pods) == count and all(pod["metadata"]["name"] in passed for pod in pods)

    cluster.wait_until(probed, "the liveness probes")
    addresses = [each["ip"] for pod in cluster.pods() for each in pod["status"]["podIPs"]]
    assert [":" in address for address in addresses] == [":" in cluster.address] * count
    return "".join(get(cluster, address, "/metrics") for address in addresses)


def test_two_tenants_side_by_side_in_an_ipv6_only_cluster(images):
    with (
        Cluster("IPv6", images) as cluster,
        tenant(cluster, "acme", "-acme") as acme,
        tenant(cluster, "globex", "-globex") as globex,
        receiver_in(cluster) as receiver,
    ):
        acme.spread(30, over=DAY, log="admin")  # Its overlay does not ask for this log.
        expected = {
            "rsa.acme.user": acme.spread(700, over=30 * DAY),
            "rsa.globex.user": globex.spread(500, over=30 * DAY),
            "rsa.globex.admin": globex.spread(40, over=30 * DAY, log="admin"),
        }
        deploy(cluster, "two-tenants")
        cluster.wait_until(lambda: len(receiver.records) >= 1240, "the events")
        metrics = metrics_of_healthy_pods(cluster, 2)
        received = {}
        for tag, entries, _ in receiver.frames:
            received.setdefault(tag, []).extend(record["eventId"] for _, record in entries)
        assert received == expected
        delivered = re.findall(r'delivered_events_total\{.*tenant="(\w+)".*\} (\d+)', metrics)
        assert sorted(delivered) == [("acme", "700"), ("globex", "40"), ("globex", "500")]


def test_the_archive_and_a_receiver_through_an_upgrade_and_forced_deletions(images):
    with (
        Cluster("IPv4", images) as cluster,
        tenant(cluster, "acme") as acme,
        receiver_in(cluster) as receiver,
    ):
        archive = cluster.add_volume("userevents-archive", "20Gi")

        def archived(log):
            files = [path.read_bytes() for path in archive.glob(f"{log}-*.ndjson")]
            return [
                id_ for data in files for id_ in ids(parse_lines(data[: data.rfind(b"\n") + 1]))
            ]

        def wait_for(log, count):
            cluster.wait_until(lambda: len(archived(log)) >= count, f"{count} archived events")

        earlier = acme.spread(300, over=30 * DAY)
        deploy(cluster, RELEASED.name)
        wait_for("user", 300)
        # The kubelet reports a pod's address a moment after the pod has started.
        address = cluster.wait_until(lambda: cluster.pods()[0]["status"].get("podIP"), "an address")
        assert get(cluster, address, "/healthz") == "ok\n"

        # RSA now answers slowly, so that each deletion comes in the middle of a backlog.
        backlog = acme.spread(10_000, over=30 * DAY, log="admin")
        one_at_a_time, hurry = threading.Lock(), threading.Event()

        def delay(query):
            with one_at_a_time:
                hurry.wait(0.2)

        acme.tenant.before_page = delay
        forward = "fluent-bit.logging.svc:24224"
        deploy(cluster, "archive", USEREVENTS_LOG="user,admin", USEREVENTS_FORWARD=forward)
        for _ in range(3):
            wait_for("admin", min(len(archived("admin")) + 500, len(backlog)))
            cluster.kubectl("delete", "pods", "--all", "--force", "--grace-period=0")
        hurry.set()
        later = acme.add([acme.now] * 5)
        wait_for("admin", len(backlog))
        wait_for("user", 305)
        cluster.wait_until(lambda: {*ids(receiver.records)} >= {*backlog, *later}, "the receiver")
        metrics = metrics_of_healthy_pods(cluster, 1)

        assert sorted(archived("admin")) == sorted(backlog)
        assert sorted(archived("user")) == sorted(earlier + later)
        assert {*ids(receiver.records)} == {*backlog, *later}
        assert {*re.findall(r'destination="(\w+)"', metrics)} == {"archive", "pipeline"}
        verify = "exec", "deploy/userevents", "--", "userevents", "verify", "--deep", "--json"
        assert json.loads(cluster.kubectl(*verify))["missing"] == 0
