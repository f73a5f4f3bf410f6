"""How much of a machine the workers may take."""

import os

from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

WORKER_ENVIRONMENT = {
    # There is a worker for each core, so no library may start a pool of threads.
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "ZARR_THREADING__MAX_WORKERS": "1",
    # Dask has glibc give freed memory back at once. Reading would then take up to twice as long,
    # with every megabyte of text in fresh pages.
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(16 << 20),
}


def usable_cores() -> int:
    """Return the cores that we may use, also in an allocation that does not bind its jobs."""
    granted = _number("SLURM_CPUS_ON_NODE") or ("PBS_JOBID" in os.environ and _number("NCPUS"))
    return int(min(CPU_COUNT, granted or CPU_COUNT))


def usable_memory() -> int:
    """Return the bytes that we may use. Dask alone does not see the limit of a Slurm job."""
    by_core = _number("SLURM_MEM_PER_CPU") * _number("SLURM_CPUS_ON_NODE")
    granted = (_number("SLURM_MEM_PER_NODE") or by_core) << 20
    return min(MEMORY_LIMIT, granted or MEMORY_LIMIT)


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
