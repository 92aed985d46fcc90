"""Guards the two settings that all threads share: the warning filters, and BLAS's thread count.

Each is changed by saving it and putting it back later. Two threads that do so at once put back
each other's, and the change stays for good.
"""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


class _Shared:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """A forked process has none of the threads that held the locks."""
        self.filters = threading.RLock()
        self.blas = threading.Lock()
        self.users: set[object] = set()
        #: BLAS's own counts, from when they are first changed until they have been put back.
        self.original: Any = None


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.reset)


@contextmanager
def filters_held() -> Iterator[None]:
    """Hold the warning filters, for code that may swap them, as pandas does to look up a dtype."""
    with _shared.filters:
        yield


@contextmanager
def quietly(message: str = "") -> Iterator[None]:
    """Ignores the warnings that start with this message."""
    with filters_held(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message)
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, until the last caller that asked for that has left.

    If an interrupt stops that caller from restoring the counts, the next one restores them.
    """
    user = object()
    try:
        _shared.users.add(user)
        with _setting_blas():
            _shared.original = _shared.original or _thread_pools().limit()
            # Each thread asks, as some builds of BLAS keep a count for each.
            _thread_pools().limit(limits=1)
        yield
    finally:
        _shared.users.discard(user)
        with _setting_blas():
            if _shared.original and not _shared.users:
                _shared.original.restore_original_limits()
                _shared.original = None


@contextmanager
def _setting_blas() -> Iterator[None]:
    """threadpoolctl 3.8 ignores every thread but the first to set a limit, until that one leaves
    a `with` block. So each setting is made inside a block that limits nothing."""
    with _shared.blas, _thread_pools().select(user_api=[]).limit():
        yield


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
