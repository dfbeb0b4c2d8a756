"""Tells where the process runs, without importing anything heavy."""

import ctypes
import os
import platform
import signal

# Solves are small and many, so BLAS threads would only fight the other workers.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_MALLOC_SETTINGS = {-1: 2**28, -3: 2**25}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes


def reuse_freed_memory() -> None:
    """Keep glibc from handing back the pages of each large array, since faulting them in doubles a screening's time."""
    for setting, size in _MALLOC_SETTINGS.items() if platform.libc_ver()[0] == "glibc" else ():
        ctypes.CDLL(None).mallopt(setting, size)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _launcher_value(*names: str) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), 0)


def launched_rank() -> int:
    return _launcher_value("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")


def launched_by_mpi() -> bool:
    sizes = ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", *["SLURM_STEP_NUM_TASKS"] * ("PMIX_RANK" in os.environ)]
    return _launcher_value(*sizes) > 1


def ignore_stop_signals() -> None:
    """Leave it to the master to stop this worker, after it has saved the run."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
