"""The process: signals, exit statuses, and errors as sentences."""

import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from types import FrameType
from typing import NoReturn

import click
from click.shell_completion import shell_complete

from lps_cli.cli.commands import lps
from lps_cli.errors import LpsError
from lps_cli.messages import printable
from lps_cli.store import atomic


def main() -> NoReturn:
    """Work runs in a second thread, so that a signal is answered even inside a long kernel."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        # A batch job's bare locale says nothing of what will read its output.
        encoding = "utf-8" if stream.encoding == "ascii" else None
        stream.reconfigure(encoding=encoding, errors="replace")  # type: ignore[union-attr]
    threading.stack_size(32 << 20)  # compiling recurses deeply
    worker = threading.Thread(target=lambda: _exit(_run()), daemon=True)
    worker.start()
    while True:
        worker.join(0.1)


def _command() -> None:
    """Without click's own `main`, which would end with status 1 on a closed pipe."""
    if instruction := os.environ.get("_LPS_COMPLETE"):
        raise click.exceptions.Exit(shell_complete(lps, {}, "lps", "_LPS_COMPLETE", instruction))
    with lps.make_context("lps", sys.argv[1:]) as context:
        lps.invoke(context)
    sys.stdout.flush()


def _run() -> int:
    try:
        _command()
        return 0
    except click.exceptions.Exit as ending:
        return ending.exit_code
    except click.ClickException as error:
        with suppress(OSError):
            error.show()
            if "unexpected extra argument" in error.message:
                print("Join a list with commas, and quote a value with spaces.", file=sys.stderr)
        return error.exit_code
    except LpsError as error:
        return _fail(str(error), error.exit_status)
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return _fail(
            f"{where}{error.strerror or error}. Check the path, its permissions and the free space."
        )
    except MemoryError:
        return _fail("Out of memory. Ask for more, screen first, or keep fewer variants.")
    except BaseException:
        traceback.print_exc()
        return _fail("This is a fault in lps. Please report it, with the lines above.", 70)


def _fail(message: str, status: int = 1) -> int:
    with suppress(OSError):
        print(f"Error: {printable(message)}", file=sys.stderr)
    return status


def _stop(number: int, _: FrameType | None) -> None:
    atomic.renaming.acquire(timeout=0.5)
    with suppress(OSError):
        # Straight to the descriptor: the other thread may hold the stream's lock.
        show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""
        os.write(2, show_cursor + f"Stopped by {signal.Signals(number).name}.\n".encode())
    atomic.remove_unfinished()
    os._exit(128 + number)


def _exit(status: int) -> None:
    """Without Python's own shutdown, which waits for threads and frees memory piece by piece."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)
