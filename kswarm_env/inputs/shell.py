"""Writes commands for a user to paste into a shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def quote(word: str) -> str:
    """Return a word as sh, cmd and PowerShell all read it. Where no spelling suits all three, it suits this system."""
    if re.fullmatch(r"[\w+=:./-]+", word, re.ASCII):
        return word
    if sys.platform != "win32" and re.search(r'["$`!\\]', word):
        return shlex.quote(word)
    # Windows programs read backslashes in pairs before a quotation mark, and two such marks as one.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", word) + '"'


def command_line(words: Iterable[str]) -> str:
    """Return the line that runs a command with exactly these words."""
    return " ".join(map(quote, words))
