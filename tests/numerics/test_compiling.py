"""The cache of machine code: when it is used, and that nothing that happens to it changes a result."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from convstudy.numerics.compiling import compiled
double = compiled("f8(f8)")(lambda value: 2 * value)
print(double(1.5), "loaded" if double.dispatcher.stats.cache_hits else "compiled")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "doubling.py").write_text(SCRIPT)

    def start(before=None, **environment):
        environment = os.environ | environment | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        words = [sys.executable, tmp_path / "doubling.py"]
        return subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, text=True, preexec_fn=before)

    return start


def printed(process):
    return process.communicate()[0].strip()


@pytest.mark.parametrize("suffix", ["nbc", "nbi", "checksum"])
def test_a_damaged_file_is_replaced(start, tmp_path, suffix):
    assert printed(start()) == "3.0 compiled"
    (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
    data = bytearray(file.read_bytes())
    data[len(data) // 4 : len(data) // 2] = bytes(len(data) // 2 - len(data) // 4)
    file.write_bytes(data)
    assert printed(start()) == "3.0 compiled"
    assert printed(start()) == "3.0 loaded"


def test_processes_may_write_at_the_same_time(start):
    assert [printed(process)[:3] for process in [start() for _ in range(3)]] == ["3.0"] * 3
    assert printed(start())[:3] == "3.0"
    assert printed(start()) == "3.0 loaded"


def test_code_is_compiled_though_no_file_can_be_written(start):
    resource = pytest.importorskip("resource")
    assert printed(start(lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)))) == "3.0 compiled"
    assert printed(start()) == "3.0 compiled"


def test_each_processor_has_cache_files_of_its_own(start, tmp_path):
    assert printed(start()) == printed(start(NUMBA_CPU_NAME="generic")) == "3.0 compiled"
    assert len(list(tmp_path.glob("cache/*/doubling*.nbi"))) == 2
