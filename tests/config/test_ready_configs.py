"""conf/ as a whole: its experiments work, a new file is a new option, and the manual lists every key."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from convstudy.config import catalogue
from convstudy.study.conf_folder import CONF, Conf, parts

KEYS_PAGE = Path(__file__).parents[2] / "docs" / "keys.md"
READY = [name for name in Conf().options("experiment") if "/" not in name]


@pytest.mark.slow
@pytest.mark.parametrize("name", READY)
def test_every_experiment_can_be_planned(convstudy, name):
    assert ("Total" if name.startswith("sweep") else "A5") in convstudy(f"plan experiment={name}").out


def test_the_manual_lists_every_key_option_and_experiment():
    text = KEYS_PAGE.read_text("utf-8")
    quoted = set(re.findall(r"`([^`\n]+)`", text))
    assert {*catalogue.plain_keys(), *parts(), "experiment", *READY} <= quoted
    for group in parts():
        for option in Conf().options(group):
            (row,) = [line for line in text.splitlines() if line.startswith(f"| `{group}={option}`")]
            listed = {f"{group}.{key}" for key in re.findall(r"`(\w+)`", row.split(" | ")[1])}
            assert listed == set(catalogue.option_keys(Conf(), group, option))


def test_a_new_file_in_conf_is_a_new_option():
    shutil.copytree(CONF, "conf")
    Path("conf/kernel/slow.yaml").write_text("_target_: slow.SlowKernel\nslowness: 2.0\n")
    Path("slow.py").write_text(
        "import convstudy as cs\n"
        "def SlowKernel(dim, slowness):\n"
        "    return cs.HeatKernel(dim=dim, diffusivity=1 / slowness)\n"
    )
    script = (
        "import pathlib; from convstudy.study import conf_folder; conf_folder.CONF = pathlib.Path('conf').resolve();"
        "from convstudy.config import studies;"
        "print(studies.studies_of(['kernel=Slow', 'kernel.slowness=2^2'])[0].equation.kernel.diffusivity)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b"0.25"
