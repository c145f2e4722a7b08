import sys

import pytest
from shards.user_files import write_user_files


@pytest.fixture
def user_folder(tmp_path, monkeypatch):
    """A working directory with a user's own modules, forgotten again afterwards."""
    write_user_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for name in ("own_pilots", "own_helper"):
        sys.modules.pop(name, None)
