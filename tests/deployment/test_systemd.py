"""The units under a real systemd. The tests share one guest, so their order matters."""

import json
import shutil
import subprocess

import pytest
from guest import Guest
from support.world import REPOSITORY

pytestmark = [pytest.mark.integration, pytest.mark.xdist_group("guest")]

EVENTS = 500  # in each tenant's user log
EXAMPLES = "/source/conf-examples"
AS_SHIPPER = "setpriv --reuid shipper --regid shipper --clear-groups"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not on PATH")
@pytest.mark.parametrize("unit", ["userevents.service", "userevents@.service"])
def test_systemd_finds_no_fault(unit):
    command = ["systemd-analyze", "verify", REPOSITORY / "conf-examples" / unit]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0
    assert "userevents" not in result.stderr


@pytest.fixture(scope="module")
def guest(tmp_path_factory):
    """With four tenants' keys. Acme has been collected by the template of release 1.1."""
    with Guest(tmp_path_factory.mktemp("guest")) as guest:
        guest.run(
            "mkdir /etc/userevents; systemd-run -p UMask=077 -E PYTHONPATH=/source/tests "
            "/opt/userevents/bin/python /source/tests/deployment/outside.py "
            "/etc/userevents/{rsa,acme,globex,initech}.key"
        )
        guest.wait_for("test -e /tmp/received")
        guest.run("cp /source/tests/data/release-1.1/userevents@.service /etc/systemd/system")
        guest.run("systemctl start userevents@acme")
        wait_to_receive(guest, EVENTS)
        guest.run("systemctl stop userevents@acme")
        guest.run(f"cp {EXAMPLES}/*.service /etc/systemd/system; systemctl daemon-reload")
        yield guest


def wait_to_receive(guest, count):
    guest.wait_for(f"(($(< /tmp/received) >= {count}))")


def write_env(guest, name, *more):
    """A copy of the example, edited as its comment says."""
    edit = "s/-acme//; s/acme/rsa/" if name == "rsa" else f"s/acme/{name}/"
    lines = "".join(f"echo {line}; " for line in more)
    path = f"/etc/userevents/{name}.env"
    guest.run(f"umask 077; (sed '{edit}' {EXAMPLES}/tenant.env; {lines}) > {path}")
    return f"--env-file {path}"


def status(guest, options):
    return json.loads(guest.run(f"userevents status --json {options}"))["logs"]


def roots_files(guest, directories):
    return guest.run(f"find -H {directories} -user root")


def test_an_instance_keeps_the_checkpoint_of_the_earlier_template(guest):
    write_env(guest, "acme", "USEREVENTS_LOG=user,admin")
    guest.run("systemctl start userevents@acme")
    wait_to_receive(guest, EVENTS + 30)
    guest.run("systemctl stop userevents@acme")
    user, admin = status(guest, "--checkpoint-dir /var/lib/userevents/acme")
    assert (user["delivered"], admin["delivered"]) == (EVENTS, 30)
    assert guest.run("journalctl -u userevents@acme | grep -c 'user log: starting a new'") == "1"
    # The plain unit comes next, as on a machine that never had the earlier template.
    guest.run("rm /var/lib/userevents/acme; rmdir /var/lib/userevents /var/lib/private/userevents")


def test_the_plain_unit_and_then_two_instances_each_as_its_own_user(guest):
    before = int(guest.run("cat /tmp/received"))
    guest.run("systemctl start userevents")  # neither this nor globex has a file of variables yet
    wait_to_receive(guest, before + EVENTS)
    guest.run("systemctl start userevents@globex")
    wait_to_receive(guest, before + 2 * EVENTS)
    guest.run("systemctl start userevents@acme")
    users = set()
    for unit in ("userevents", "userevents@acme", "userevents@globex"):
        guest.wait_for(f"grep -q python /proc/$(systemctl show -P MainPID {unit})/cmdline")
        users.add(guest.run(f"stat -c %u /proc/$(systemctl show -P MainPID {unit})"))
    assert len(users - {"0"}) == 3


def test_root_finds_the_checkpoints_with_no_options(guest):
    guest.run("systemctl stop userevents@acme")
    found = [(each["checkpoint"], each["delivered"]) for each in status(guest, "--log user")]
    names = "userevents", "userevents-acme", "userevents-globex"
    assert found == [(f"/var/lib/{name}/user.sqlite", EVENTS) for name in names]
    verify = "userevents verify --key-file /etc/userevents/globex.key"
    assert "Complete" in guest.run(verify)
    assert "There is no checkpoint" in guest.run(f"{verify} --repair", code=6)


def test_root_works_beside_a_service_and_leaves_it_nothing_that_it_cannot_open(guest):
    file, before = write_env(guest, "globex"), int(guest.run("cat /tmp/received"))
    (log,) = json.loads(guest.run(f"userevents verify --json {file}"))["logs"]
    assert (log["delivered"], log["missing"]) == (EVENTS, 0)
    guest.run(f"userevents rewind --to 2d {file}")
    wait_to_receive(guest, before + EVENTS)
    guest.run("systemctl stop userevents userevents@globex")
    assert roots_files(guest, "/var/lib/userevents*") == ""


def test_a_misspelt_variable_stops_the_service_by_name(guest):
    write_env(guest, "globex", "USEREVENTS_ARCHIV=/var/log/rsa-globex")
    guest.run("systemctl start userevents@globex")
    guest.wait_for("journalctl -u userevents@globex | grep 'Did you mean USEREVENTS_ARCHIVE'")
    guest.run("systemctl stop userevents@globex")


@pytest.mark.parametrize(
    ("unit", "name", "suffix"),
    [("userevents", "rsa", ""), ("userevents@globex", "globex", "-globex")],
)
def test_an_archive_that_a_shipper_can_read(guest, unit, name, suffix):
    user, archive = f"userevents{suffix}", f"/var/log/rsa{suffix}"
    guest.run("id shipper || useradd --system --user-group shipper")
    guest.run(f"useradd --system --user-group {user}")
    guest.run(f"install -d -m 2750 -o {user} -g shipper {archive}")
    lines = "USEREVENTS_FORWARD=", f"USEREVENTS_ARCHIVE={archive}", "USEREVENTS_LOG=admin"
    file = write_env(guest, name, *lines)
    if suffix:  # a first try by hand
        guest.run(f"userevents collect {file} --log system")
        assert roots_files(guest, f"{archive} /var/lib/{user}") == ""
    guest.run(f"systemctl start {unit}")
    guest.wait_for(f"(($({AS_SHIPPER} sh -c 'cat {archive}/admin-*.ndjson' | wc -l) == 30))")
    guest.run(f"systemctl stop {unit}")
    assert "Permission denied" in guest.run(f"{AS_SHIPPER} touch {archive}/x", code=1)
    stranger = "setpriv --reuid nobody --regid nogroup --clear-groups"
    assert "Permission denied" in guest.run(f"{stranger} ls {archive}", code=2)
    assert guest.run(f"stat -c %U /var/lib/{user}/user.sqlite") == user


def test_an_archive_and_a_receiver_together(guest):
    guest.run("useradd --system --user-group userevents-initech")
    guest.run("install -d -m 2750 -o userevents-initech -g shipper /var/log/rsa-initech")
    file = write_env(guest, "initech", "USEREVENTS_ARCHIVE=/var/log/rsa-initech")
    before = int(guest.run("cat /tmp/received"))
    guest.run("systemctl start userevents@initech")
    wait_to_receive(guest, before + EVENTS)
    guest.wait_for(f"(($(cat /var/log/rsa-initech/user-*.ndjson | wc -l) == {EVENTS}))")
    guest.run("systemctl stop userevents@initech")
    assert int(guest.run("cat /tmp/received")) == before + EVENTS
    assert [each["delivered"] for each in status(guest, file)] == [EVENTS, EVENTS]
    assert json.loads(guest.run(f"userevents verify --json {file}"))["missing"] == 0
    assert roots_files(guest, "/var/log/rsa-initech /var/lib/userevents-initech") == ""
