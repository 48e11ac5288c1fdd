"""Ctrl-C while one path, far too long to finish, is in compiled code."""

import signal
import subprocess

import psutil
import pytest
from child_processes import python, wait_for

from convstudy.numerics.compiling import call_interruptibly

# The work is done once on a small scale, so that nothing is left to compile.
SCRIPT = """
import signal, sys
import numpy as np
import convstudy as cs
from convstudy.cli.main import main

def solve(n, sigma, solver, points):
    rng = np.random.default_rng(0)
    crowded = cs.Atoms(np.append(1e-9 * rng.random(n), 1.0), 1e-5 * rng.random(n + 1), np.full(n + 1, 1e-12))
    equation = cs.Equation(kernel=cs.HeatKernel(), noise=cs.Gamma(), sigma=sigma)
    cs.solve(equation, crowded, solver)(1.0, np.zeros(points))

signal.signal(signal.SIGINT, signal.default_int_handler)
solve(100, cs.Tanh(), "fast", 1)
cs.Study(cs.Equation(kernel=cs.HeatKernel(dim=3), noise=cs.Gamma()), samples=2).run()
print("ready", flush=True)
try:
    sys.exit({work})
except KeyboardInterrupt:
    sys.exit("Interrupted")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        "solve(2_000_000, cs.Tanh(), 'fast', 1)",
        "solve(2_000_000, cs.Constant(1.0), 'direct', 1_000_000)",
        "main(['run', 'dim=3', 'levels.eps=[1e-10,1e-11]'])",
        "main(['simulate', 'dim=3', 'levels.eps=1e-12'])",
    ],
)
def test_ctrl_c_does_not_wait_for_a_long_path(work, tmp_path):
    with python("-c", SCRIPT.format(work=work), cwd=tmp_path, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == "ready\n"
        times = psutil.Process(process.pid).cpu_times
        ready = times().user
        wait_for(lambda: times().user > ready + 3)
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in process.communicate(timeout=60)[1]
        assert process.returncode == 1


def test_an_error_in_a_long_call_reaches_the_caller():
    def fail(message):
        raise MemoryError(message)

    with pytest.raises(MemoryError, match="no room"):
        call_interruptibly(1e12, fail, "no room")
