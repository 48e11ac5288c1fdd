"""How many cores a run may use."""

import multiprocessing
import os

import joblib


def usable_cores() -> int:
    """Count the cores that the affinity mask, the control group and a Slurm allocation leave to this process."""
    allocated = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(joblib.cpu_count(), int(allocated))) if allocated.isdigit() else joblib.cpu_count()


def default_workers() -> int:
    """Use every usable core, unless a launcher is already sharing them among jobs like this one."""
    launched = multiprocessing.current_process().name != "MainProcess" or "SUBMITIT_EXECUTOR" in os.environ
    has_own_cores = os.environ.get("SUBMITIT_EXECUTOR") == "slurm" and "SLURM_CPUS_PER_TASK" in os.environ
    return 1 if launched and not has_own_cores else usable_cores()
