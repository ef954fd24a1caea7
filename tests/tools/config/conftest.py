import pytest

from fluent_input_userevents.tools.config import command


@pytest.fixture(autouse=True)
def _trials_in_the_tests_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "gettempdir", lambda: tmp_path)
