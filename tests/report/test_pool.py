"""Figures that are drawn in forked processes."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from convstudy.run.worker import usable_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux" or usable_cores() < 2, reason="needs fork and two cores")
START = "import os, time\nfrom convstudy.report.pool import drawing_on, results_of\n"


def test_tasks_leave_this_process_only_where_that_is_allowed_and_fits():
    script = """
tasks = [lambda k=k: (k, os.getpid()) for k in range(5)]
here = [(k, os.getpid()) for k in range(5)]
assert results_of(tasks) == here
for keys in ({"workers": 1}, {"workers": 2, "spare_bytes": 1e6}):
    with drawing_on(**keys):
        assert results_of(tasks) == here
with drawing_on(2):
    found = results_of(tasks)
assert [k for k, _ in found] == [0, 1, 2, 3, 4] and os.getpid() not in dict(found).values()
"""
    subprocess.run([sys.executable, "-c", START + script], check=True)


def test_the_workers_end_when_the_parent_is_killed():
    script = "with drawing_on(2): results_of([lambda: (os.write(1, b'%d ' % os.getpid()), time.sleep(60))] * 2)"
    with subprocess.Popen([sys.executable, "-c", START + script], stdout=subprocess.PIPE) as parent:
        printed = b""
        while printed.count(b" ") < 2:
            printed += parent.stdout.read(1) or pytest.fail("the script ended")
        workers = [psutil.Process(int(pid)) for pid in printed.split()]
        os.kill(parent.pid, signal.SIGKILL)
    deadline = time.monotonic() + 20
    while (alive := [each for each in workers if _runs(each)]) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not alive


def _runs(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
