import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_tracks():
    folder = os.environ.get("KSWARM_TRACKS")
    if not folder:
        pytest.skip("set KSWARM_TRACKS to the folder of real recordings (see docs/tracks.md)")
    return Path(folder)
