"""The fixture `index`, which runs a test against the mock and against each real server."""

import pytest

from .mock_index import MockIndex
from .opensearch import OpenSearch3, SecureOpenSearch


def _real(name):
    return pytest.param(name, marks=[pytest.mark.integration, pytest.mark.xdist_group(name)])


@pytest.fixture(params=["mock", _real("opensearch"), _real("opensearch3")])
def index(request):
    if request.param == "mock":
        with MockIndex() as mock:
            yield mock
    else:
        yield request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def opensearch3():
    with OpenSearch3() as server:
        yield server


@pytest.fixture(scope="session")
def secure_opensearch():
    with SecureOpenSearch() as server:
        yield server
