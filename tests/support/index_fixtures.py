"""The fixture `index`, which runs a test against the mock and against each real server."""

import pytest

from .mock_index import MockIndex


def _real(name):
    return pytest.param(name, marks=[pytest.mark.integration, pytest.mark.xdist_group(name)])


@pytest.fixture(params=["mock", _real("opensearch")])
def index(request):
    if request.param == "mock":
        with MockIndex() as mock:
            yield mock
    else:
        yield request.getfixturevalue(request.param)
