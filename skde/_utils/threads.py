"""Changing a setting of the whole process, mostly for a moment, while other threads may too.

If two threads each saved, changed and restored it, the later one would restore the other's change.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from joblib.externals.loky.backend.reduction import get_loky_pickler
from threadpoolctl import ThreadpoolController  # scikit-learn requires it

from skde._utils.platform import call_in_forked_child


class _State:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.filters_lock = threading.RLock()
        self.blas_lock = threading.Lock()


_state = _State()
call_in_forked_child(_state.reset)  # the threads that held the locks are gone


@contextmanager
def ignoring_warnings(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings that match. Threads take turns, so it is only for quick work."""
    with _state.filters_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


def pickle_script_by_value() -> None:
    """From now on, let workers be sent the script's functions also from a spawned process.

    cloudpickle sends those of `__main__` whole. In a process that `multiprocessing` has spawned,
    the script is named `__mp_main__`, and it would send only names that no worker can look up.
    """
    script = sys.modules.get("__mp_main__")
    if script is None or script.__name__ != "__mp_main__":
        return
    # joblib's own copy of cloudpickle or the installed one, depending on its version
    library = sys.modules[get_loky_pickler()._loky_pickler_cls.__module__]
    if hasattr(library, "register_pickle_by_value"):
        library.register_pickle_by_value(script)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Small matrices gain nothing from threads, which would fight the fits for cores.

    One thread at a time sets the limit and lifts it, since threadpoolctl lets no other thread
    lift it. Threads that come meanwhile change nothing, and do not wait.
    """
    lock = _state.blas_lock
    if not lock.acquire(blocking=False):
        yield
        return
    try:
        # A count of 1 may be someone else's limit, which is theirs to lift.
        if all(library.num_threads == 1 for library in _blas().lib_controllers):
            yield
        else:
            with _blas().limit(limits=1):
                yield
    finally:
        lock.release()
