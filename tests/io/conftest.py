import json
import shlex

import pytest

from lossnet._cli import main
from samples import INPUTS


@pytest.fixture
def run(monkeypatch, capsys):
    """Gives the status, the JSON and the standard error of a command among the sample inputs."""
    monkeypatch.chdir(INPUTS)

    def run(line, command="solve"):
        status = main([command, *shlex.split(line), "--json"])
        out, err = capsys.readouterr()
        return status, json.loads(out or "null"), err

    return run
