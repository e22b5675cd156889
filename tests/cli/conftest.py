import shlex

import pytest

from gvar_nevanlinna.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder: its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line.strip().removeprefix("gvar-nevanlinna ")))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
