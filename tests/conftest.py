import os
from pathlib import Path

import pytest

# Tests run side by side, and OpenBLAS threads that spin on each other's cores make gp six times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_tracks():
    folder = os.environ.get("KSWARM_TRACKS")
    if not folder:
        pytest.skip("set KSWARM_TRACKS to the folder of real recordings (see docs/architecture.md)")
    return Path(folder)
