"""What a local worker takes over from this process, and from joblib's `parallel_config`."""

import os
from typing import Any

from joblib import cpu_count
from joblib.disk import memstr_to_bytes
from joblib.parallel import _get_active_backend, _Sentinel
from threadpoolctl import threadpool_info

#: The libraries of these variables obey OMP_NUM_THREADS only while their own is not set.
FOLLOW_OPENMP = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


def thread_limits(backend: Any, n_workers: int) -> dict[str, str]:
    """Return the environment variables that share the cores among the workers."""
    environment = backend._prepare_worker_env(n_workers)
    if backend.inner_max_num_threads is not None:
        return environment
    if n_workers == 1:
        return _limits_of_this_process()
    openmp = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if openmp.isdecimal() and int(openmp) > 0:
        for name in environment.keys() & set(FOLLOW_OPENMP) - os.environ.keys():
            environment[name] = str(min(int(environment[name]), int(openmp)))
    return environment


def _limits_of_this_process() -> dict[str, str]:
    """A lone worker stands in for this process, whose limits threadpoolctl may have lowered."""
    environment = {}
    for library in threadpool_info():
        prefix = library["internal_api"].upper().replace("OPENMP", "OMP")
        if library["num_threads"] < cpu_count():
            environment[f"{prefix}_NUM_THREADS"] = str(library["num_threads"])
    return environment


def mapping_options(backend: Any) -> dict[str, Any]:
    """Return where arrays are mapped, from which size on, and how."""
    # By default a worker that writes to an array gets its own copy, where joblib's would fail.
    options = {"temp_folder": None, "max_nbytes": "1M", "mmap_mode": "c"}
    configured = _get_active_backend()[1]
    for name in options:
        if not isinstance(configured[name], _Sentinel):
            options[name] = configured[name]
        options[name] = _arguments_of(backend).get(name, options[name])
    if isinstance(options["max_nbytes"], str):
        options["max_nbytes"] = memstr_to_bytes(options["max_nbytes"])
    return options


def initializer_of(backend: Any) -> tuple[Any, tuple[Any, ...]]:
    """Return the function that each worker calls first, or None, and its arguments."""
    arguments = _arguments_of(backend)
    return arguments.get("initializer"), arguments.get("initargs", ())


def _arguments_of(backend: Any) -> dict[str, Any]:
    return getattr(backend, "backend_kwargs", {})  # joblib 1.4 keeps none
