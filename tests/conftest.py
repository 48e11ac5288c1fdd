import shlex
from dataclasses import dataclass

import pytest

from convstudy.cli.main import main
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def convstudy(capsys):
    """Run a command line, as typed in a shell, in this process."""

    def run(line, status=0):
        ended = Ended(main(shlex.split(line)), *capsys.readouterr())
        assert ended.status == status, ended.err
        return ended

    return run


@pytest.fixture
def jobs():
    """Return the settings of each job of the typed keys."""
    return lambda line: expand(parse_arguments(shlex.split(line))).jobs


@pytest.fixture
def values(jobs):
    """Return the values that the typed keys give to a single study."""

    def read(line):
        (job,) = jobs(line)
        return {key: value for key, value in job.values.items() if key != "experiment"}

    return read
