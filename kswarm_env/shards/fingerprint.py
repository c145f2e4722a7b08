"""Tells one run's code and files from another's, so that stored episodes stand in only for their like."""

import hashlib
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from kswarm_env.inputs.files import stamp
from kswarm_env.scenario import Scenario
from kswarm_env.shards.loaded import LoadedCode
from kswarm_env.shards.sources import digest, find_sources, installed_code

_before_flying: dict[str, str] = {}  # the hash that loaded code had, by the one that it has after it was flown
_as_in_files: set[tuple[str, str]] = set()  # the hashes of loaded code, each with that of the files which gave it


class Fingerprint:
    """A hash of the code and the files that decide what a policy does in a scenario, wherever they lie.

    Args:
        imported: The modules that the user may have changed since their import; by default, all that are loaded.

    Attributes:
        text: The hash.
        loaded: That of the user's code as this process holds it; empty if it is known to be what its files say.
    """

    def __init__(
        self, scenario: Scenario, policy: str, include: Sequence[str] = (), imported: Collection[str] | None = None
    ) -> None:
        imported = set(sys.modules) if imported is None else imported
        self._sources = sources = find_sources(scenario, policy, include)
        files = sources.files()
        self._seen = {path: (stamp(path), digest([path])) for path in files}
        code, in_files = LoadedCode(sources.code), digest(files[: len(sources.modules)])
        self._code = _before_flying.get(code.digest, code.digest)
        if not any(name in imported for name in code.modules | sources.module_names()):
            _as_in_files.add((self._code, in_files))
        self.loaded = "" if (self._code, in_files) in _as_in_files else self._code
        contents = "".join(self._seen[path][1] for path in files)
        installed = installed_code([*sources.packages, *sources.libraries])
        self.text = hashlib.sha256((installed + contents + self.loaded).encode()).hexdigest()[:16]

    def changed_file(self) -> Path | None:
        """Return a file that no longer holds what was hashed. Only those that were written to are read again."""
        for path, (before, content) in self._seen.items():
            if (now := stamp(path)) != before:
                if now is None or digest([path]) != content:
                    return path
                self._seen[path] = now, content
        return None

    def settle(self) -> None:
        """Note that the code is still the same, whatever flying has put into its caches and counters."""
        _before_flying[LoadedCode(self._sources.code).digest] = self._code


@contextmanager
def fingerprinted(pairs: Iterable[tuple[Scenario, str]], include: Sequence[str] = ()) -> Iterator[list[Fingerprint]]:
    """Yield the fingerprints of scenarios and policies that are flown inside the block."""
    imported = set(sys.modules)
    taken = [Fingerprint(scenario, policy, include, imported) for scenario, policy in pairs]
    try:
        yield taken
    finally:
        for fingerprint in taken:
            fingerprint.settle()
