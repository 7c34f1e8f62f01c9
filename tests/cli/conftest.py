import sys

import pytest

from tass_jax._cli.app import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path, series):
    """Runs `tass` in a folder that holds load.csv, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    series.to_csv("load.csv", index_label="week")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tass", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
