"""Runs an earlier commit beside this tree."""

import os
import subprocess
from pathlib import Path

RELEASE = "5783e85"  # 0.2.0
ROOT = Path(__file__).parent.parent


def unpack(commit: str, folder: str) -> None:
    """Write a commit's files into a folder."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def searching(tree: Path) -> dict[str, str]:
    """Return environment variables under which Python imports kswarm from a tree."""
    path = [tree, tree / "baselines", tree / "agents", *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
