"""The libraries' readers, kept open: opening one reads the index of all its variants."""

import threading
import weakref
from collections.abc import Callable
from typing import Any

_MOST_OPEN = 4  # in each thread; a study may have more files than a process may open
_local = threading.local()


def kept_open(source: object, opener: Callable[[], Any]) -> Any:
    """This thread's own, as no reader may be shared. It closes once it is dropped."""
    readers = vars(_local).setdefault("readers", weakref.WeakKeyDictionary())
    if source not in readers:
        for oldest in list(readers)[: 1 - _MOST_OPEN]:
            del readers[oldest]
        readers[source] = opener()
    return readers[source]
