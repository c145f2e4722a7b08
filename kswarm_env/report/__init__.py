"""report.html, and the `kswarm run` folders that its lines lead to."""

import importlib
from typing import Any

_HOMES = {"replays_wanted": "worst", "write_report": "page"}


def __getattr__(name: str) -> Any:
    """Load on first use: `run_folder` must be importable without Matplotlib and Jinja."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
