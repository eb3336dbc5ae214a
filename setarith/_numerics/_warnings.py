"""A way to silence a solver's warnings that threads can share."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_lock, _saved_filters, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def without_warnings() -> Iterator[None]:
    """Ignore all warnings until the last thread that asked for it has left.

    The filters belong to the process. If two threads each save and restore them, as `warnings.catch_warnings` does,
    one can restore the other's "ignore", and a running controller's warnings are then lost for good.
    """
    global _users
    with _lock:
        if not _users:
            _saved_filters.enter_context(warnings.catch_warnings(action="ignore"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _saved_filters.close()
