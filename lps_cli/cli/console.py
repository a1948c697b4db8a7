"""Messages on standard error."""

import logging
import sys
from contextlib import suppress

from lps_cli.messages import Progress, log, printable


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):  # a closed pipe is no reason to lose the work
            print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


def start_logging(quiet: bool, verbose: bool) -> None:
    level = logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO
    log.setLevel(logging.DEBUG)
    log.handlers[:] = [_Console(level)]
    log.propagate = False
    Progress.animate = sys.stderr.isatty() and not quiet
