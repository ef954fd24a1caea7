import os

import pytest
import trustme
from support.opensearch import Elasticsearch, OpenSearch
from support.world import VirtualClock, World

from fluent_input_userevents.clock import Clock


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"opensearch", "elasticsearch"} & {*item.fixturenames}:
            item.add_marker("integration")


def pytest_terminal_summary(terminalreporter, config):
    if config.option.markexpr == "not slow and not integration":
        terminalreporter.write_line(
            "Left out: long runs (tests/run -m slow), and tests that need a real shipper, index, "
            "container or guest (tests/run -m integration).\n"
            ".ci/run installs the programs that can be installed, and runs both kinds."
        )


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("USEREVENTS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture
def world(tmp_path):
    """On a virtual clock, for the core and for commands in this process."""
    with World(tmp_path, VirtualClock()) as world:
        yield world


@pytest.fixture
def live(tmp_path):
    """Over HTTPS and on the real clock, for real processes. Only RSA's time can be moved."""
    with World(tmp_path, Clock(), https=True) as world:
        yield world


@pytest.fixture
def pki(tmp_path):
    """A private CA, with a server and a client certificate, as files."""
    ca = trustme.CA()
    ca.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, certificate in (
        ("server", ca.issue_cert("127.0.0.1", "localhost", "::1")),
        ("client", ca.issue_cert("collector.example")),
    ):
        certificate.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        certificate.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    return tmp_path


@pytest.fixture(scope="session")
def opensearch():
    with OpenSearch() as server:
        yield server


@pytest.fixture(scope="session")
def elasticsearch():
    with Elasticsearch() as server:
        yield server
