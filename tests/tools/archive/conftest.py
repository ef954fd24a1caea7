import pytest
from support.archives import Archive


@pytest.fixture
def archive(world):
    return Archive(world)
