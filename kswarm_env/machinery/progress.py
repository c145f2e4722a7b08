"""Says on standard error what is being compiled, and how far along that is."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

# What to call the kernels of a package or module. The innermost that is listed counts; others go by their module.
_TITLES = {
    "scene": "the scene",
    "crowd": "the crowd",
    "step": "the step",
    "walls": "the ways round walls",
    "onboard": "the onboard controller",
    "predictors": "the predictor",
    "learned": "the learned predictor",
    "planning": "the planner",
    "smpc": "the planner",
    "shield": "the shield",
    "forecast_block": "the block forecast",
    "kswarm_agents": "the network",
}
_QUIET = 5.0  # s before the same title is given again


def title_of(module: str) -> str:
    """Return what a module's kernels are, in plain words."""
    parts = module.split(".")
    return next((_TITLES[part] for part in reversed(parts) if part in _TITLES), parts[-1].replace("_", " "))


class Progress:
    """The progress of a process that compiles each kernel when it is first called, and cannot know how many follow."""

    _explained = False  # in this process

    def __init__(self) -> None:
        self._count, self._seconds, self._begun = 0, 0.0, 0.0
        self._said: dict[str, float] = {}

    def missed(self) -> None:
        """Note that a kernel is not in the cache."""

    def wait_for(self, kernel: Any) -> None:
        """Pass a moment while another process compiles this kernel."""
        self.say(f"waiting for another process that is compiling {title_of(kernel.__module__)}")

    def begin(self, kernel: Any, signature: Any, root: Path | None) -> None:
        """Tell of a kernel that this process starts to compile."""
        self._begun = time.monotonic()
        if kernel.__module__.startswith("kswarm_"):
            self.explain(root)
            self.say(f"compiling {title_of(kernel.__module__)}", self.how_far())

    def end(self) -> None:
        """Note that it is compiled."""
        self._count, self._seconds = self._count + 1, self._seconds + time.monotonic() - self._begun

    def how_far(self) -> str:
        """Return what is done so far."""
        return f"{self._count} kernel{'s' * (self._count > 1)} done in {self._seconds:.0f} s" if self._count else ""

    def explain(self, root: Path | None) -> None:
        """Explain the cache when it is first used, or say in each process that there is none."""
        if Progress._explained:
            return
        Progress._explained = True
        if root is None:
            self.say("compiling at every start, as no cache can be written; set NUMBA_CACHE_DIR to a writable folder")
            return
        with suppress(OSError):
            (root / "explained").touch(exist_ok=False)
            self.say(f"compiling each part for this machine when it is first used; the result is kept in {root}")

    def say(self, text: str, detail: str = "") -> None:
        """Print a line, unless the same text was printed a moment ago."""
        now = time.monotonic()
        if now - self._said.get(text, now - _QUIET) >= _QUIET and sys.stderr is not None:
            self._said[text] = now
            sys.stderr.write(f"kswarm: {text}{f' ({detail})' if detail else ''}\n")
            sys.stderr.flush()
