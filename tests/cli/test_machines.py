"""Commands on machines as people have them: from Jupyter, in narrow locales, on full disks and without locks."""

import ast
import errno
import fcntl
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from convstudy.storage.files import PARTIAL_SUFFIX

ROOT = Path(__file__).parents[2]
SMALL = "samples=20 p=1 levels.eps=[0.1,0.03] workers=1"


def command(line, status=0, **environment):
    words = [sys.executable, "-m", "convstudy", *line.split()]
    done = subprocess.run(words, env=os.environ | environment, capture_output=True)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("line", [f"run {SMALL}", "simulate levels.eps=0.1", "reproduce quick=true only=figures"])
def test_a_back_end_of_matplotlib_that_is_not_installed(line):
    command(f"{line} out=o", MPLBACKEND="module://matplotlib_inline.backend_inline")
    assert list(Path("o").rglob("*.png"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "environment", [{"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, {"PYTHONIOENCODING": "cp1252"}]
)
def test_signs_are_spelled_out_in_a_narrow_encoding(environment):
    printed = command("help drift", **environment) + command("plan", **environment)
    printed += command("plan noise.alpha=1.5 p=1", status=2, **environment)
    assert b"int int" in printed
    assert not re.search(rb"\\u0|\\x|[ (]\?", printed)


@pytest.mark.slow
def test_without_the_compiler_a_run_is_refused():
    assert b"NUMBA_DISABLE_JIT" in command(f"run {SMALL}", status=2, NUMBA_DISABLE_JIT="1")


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_without_flock_a_stale_lock_is_named(convstudy, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    convstudy(f"run {SMALL} out=o")
    stale = Path("o/.convstudy.lock")
    assert not stale.exists()
    stale.write_text("1\nanother-node\n")
    assert f"delete {stale.resolve()}" in convstudy(f"run {SMALL} out=o", status=2).err


@pytest.mark.slow
def test_a_sweep_writes_its_deleted_report_again_and_removes_what_a_kill_left(convstudy):
    convstudy(f"run -m seed=1,2 {SMALL} out=s")
    Path("s/report.html").unlink()
    shutil.rmtree("s/figures")
    shutil.rmtree("s/tables")
    for folder in (Path("s"), Path("s/jobs"), *Path("s/jobs").glob("*/store")):
        (folder / f".left{PARTIAL_SUFFIX}").write_text("half")
    assert "3 done" in convstudy(f"run -m seed=1,2,3 {SMALL} out=s").out
    assert Path("s/report.html").is_file()
    assert not list(Path("s").rglob(f"*{PARTIAL_SUFFIX}"))


def test_every_import_is_declared():
    def plain(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    declared = set(map(plain, importlib.metadata.requires("convstudy")))
    providers = importlib.metadata.packages_distributions()
    nodes = [node for file in (ROOT / "convstudy").rglob("*.py") for node in ast.walk(ast.parse(file.read_bytes()))]
    modules = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    outside = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - {"convstudy", "mpl_toolkits"}
    assert "numba" in outside
    assert [name for name in outside if not declared & set(map(plain, providers.get(name, [name])))] == []


@pytest.mark.parametrize("platform", [r"cp311-macosx_10_\d+_x86_64", r"cp310-manylinux\S*_2_17_x86_64"])
@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_the_lock_file_has_wheels_for_older_machines(package, platform):
    assert re.search(rf"/{package}-\S+-{platform}\S*\.whl", (ROOT / "uv.lock").read_text(encoding="utf-8"))
