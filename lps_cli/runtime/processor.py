"""What the processor is good at. That may change the time taken, and never a result."""

import functools
import json
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from lps_cli.runtime.jit import cache_folder
from lps_cli.version import VERSION


class Processor(NamedTuple):
    """The speed of each scan of patterns, over that on the processor of `patterns.speeds`."""

    word_scan: float = 1.0
    carrier_scan: float = 1.0


assumed: Processor | None = None  # a test's, in place of the real one
_lock = threading.Lock()


def traits(measure: Callable[[], Processor] | None) -> Processor:
    """Measured once for each processor, and kept with its kernels. A search that is too small to
    repay that gives no way to measure."""
    with _lock:
        return assumed or (_measured(measure) if measure else Processor())


@functools.cache
def _measured(measure: Callable[[], Processor]) -> Processor:
    path = cache_folder() / f"speeds-{VERSION}.json"
    with suppress(OSError, ValueError, TypeError):
        if min(found := Processor(*map(float, json.loads(path.read_text())))) > 0:
            return found
    found = measure()
    with suppress(OSError):
        (scratch := path.with_suffix(f".{os.getpid()}")).write_text(json.dumps(found))
        scratch.replace(path)
    return found
