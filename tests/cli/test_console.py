import io
import sys

import click
import pytest

from kswarm_cli import main as entry
from kswarm_cli.main import COMMANDS, main
from kswarm_cli.printing import any_encoding, print_table
from kswarm_env.errors import ExtensionError, KSwarmError, PolicyError

pytestmark = pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])


@pytest.fixture
def console(monkeypatch, encoding):
    """Runs a function on strict streams, and returns the bytes of standard output and the text of standard error."""

    def console(function):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            function()
        return streams[0].buffer.getvalue(), streams[1].buffer.getvalue().decode(encoding)

    return console


def test_a_table_stays_aligned_and_readable(console, encoding):
    def show():
        with any_encoding():
            print_table(["policy", "Δ success", "time (µs)"], [["蜂", "−1.5", "20"], ["rvo", "0.0", "3"]])
            click.echo("Δ is against rvo")

    *table, note = console(show)[0].decode(encoding).splitlines()
    assert len(set(map(len, table))) == 1
    assert "Delta success" in table[0]
    assert ("(us)" if encoding == "ascii" else "(µs)") in table[0]
    assert "\\u8702" in table[2]
    assert "-1.5" in table[2]
    assert note == "Delta is against rvo"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_in_the_consoles_encoding(console, encoding, command):
    text = console(lambda: main([command, "--help"]))[0].decode(encoding)
    assert text.startswith(f"Usage: kswarm {command}")
    assert "\\u" not in text


def test_tracks_loses_no_id(console, tmp_path):
    table = "id,t,x,y,z\nZoë Δ蜂,0.0,1.0,2.0,3.0\n".encode()
    (tmp_path / "Δ.csv").write_bytes(table)
    output, notes = console(lambda: main(["tracks", str(tmp_path / "Δ.csv")]))
    assert output == table
    assert "printed in UTF-8" in notes


@pytest.mark.parametrize("kind", [KSwarmError, ExtensionError, PolicyError])
def test_only_the_users_code_gets_a_traceback(console, monkeypatch, kind):
    def fail(*arguments, **keywords):
        raise kind("it raised") from ZeroDivisionError("σ is 0")

    monkeypatch.setattr(entry.kswarm, "main", fail)
    message = console(lambda: main([]))[1]
    assert message.endswith("kswarm: it raised\n")
    assert ("ZeroDivisionError" in message) == (kind is not KSwarmError)
