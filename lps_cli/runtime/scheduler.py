"""The connection to a Dask scheduler, its workers of the moment, and what to say if it fails."""

import json
import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lps_cli.errors import DataError, first_few, import_extra
from lps_cli.messages import duration, log

KEPT = "Finished work is kept"

_TLS_ADVICE = (
    "Set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY to the cluster's files"
)
_SECONDS_BETWEEN_REMINDERS = 600


class Scheduler:
    """`name` is an address or a scheduler file. `patience` is the seconds allowed to connect."""

    def __init__(self, name: str, patience: float) -> None:
        self.dask = import_extra("distributed", "cluster", "--scheduler")
        for library in ("distributed", "distributed.client", "tornado.application"):
            logging.getLogger(library).setLevel(logging.CRITICAL)  # they log with tracebacks
        is_address = "://" in name or re.fullmatch(r"[^/]*:\d+", name)
        self.address = name if is_address else _address_in(Path(name), patience)
        self._patience, self._checked = patience, set[str]()
        self._paused_since: float | None = None
        self.client = self._connect()

    def _connect(self) -> Any:
        try:
            security = self._security()
            return self.dask.Client(
                self.address, timeout=self._patience, security=security, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError, ImportError) as error:
            advice = (
                f"Check that it runs, and that it accepts your TLS certificates. {_TLS_ADVICE}"
                if self.address.startswith("tls://")
                else "Check that it runs, and that the address looks like tcp://HOST:8786, or "
                "tls://HOST:8786 if it uses TLS"
            )
            raise DataError(
                f"The Dask scheduler at {self.address} cannot be reached ({error}). {advice}. "
                f"{KEPT}."
            ) from None

    def _security(self) -> Any:
        try:
            security = self.dask.Security()
            context = security.get_connection_args("client")["ssl_context"]
        except OSError as error:
            raise DataError(
                f"The TLS certificates for Dask cannot be read ({error}). {_TLS_ADVICE}. {KEPT}."
            ) from None
        if self.address.startswith("tls://") and not (context and security.tls_client_cert):
            raise DataError(
                f"{self.address} needs TLS certificates, and Dask has not been given them. "
                f"{_TLS_ADVICE}. {KEPT}."
            )
        return security

    def threads(self) -> dict[str, int]:
        """Those of each worker, by its address."""
        if self.client.status == "running":
            with suppress(OSError, RuntimeError, AttributeError):  # also from a closing client
                return dict(self.client.nthreads())
        raise DataError(
            f"The connection to the Dask scheduler at {self.address} was lost: it has stopped, or "
            f"the network has failed. {KEPT}, so run this again when a scheduler is up."
        )

    @contextmanager
    def watched(self) -> Iterator[None]:
        """A dead scheduler shows as any of several errors, so ask it before believing one."""
        try:
            yield
        except Exception:
            self.threads()
            raise

    def wait_for_workers(self) -> dict[str, int]:
        """As `threads`, once there are any."""
        threads = self.threads() or self._first_workers()
        with suppress(OSError, RuntimeError, AttributeError):  # the next call finds what is wrong
            self._check_python(threads)
            self._check_memory(threads)
        return threads

    def _check_python(self, threads: dict[str, int]) -> None:
        """A task travels as bytecode, which another version cannot run."""
        if self._checked.issuperset(threads):
            return
        found = self.client.get_versions()
        own = "{}.{}".format(*sys.version_info)
        for name, each in {self.address: found["scheduler"], **found["workers"]}.items():
            theirs = ".".join(each.get("host", {}).get("python", own).split(".")[:2])
            if theirs != own:
                raise DataError(
                    f"This lps runs on Python {own}, but {name} of the Dask cluster on Python "
                    f"{theirs}. Start the cluster from the same environment. {KEPT}."
                )
        self._checked.update(threads)

    def _check_memory(self, threads: dict[str, int]) -> None:
        """Dask pauses a worker at 80% of its memory, and it may never go on."""
        paused = threads.keys() - self.client.sync(self.client.scheduler.ncores_running).keys()
        now = time.monotonic()
        self._paused_since = (self._paused_since or now) if paused else None
        if now - (self._paused_since or now) > 2 * self._patience:
            raise DataError(
                f"The Dask worker {first_few(sorted(paused), 3)} has paused for lack of memory, "
                f"and no work is finishing. Each holds the whole study: start fewer, with a "
                f"higher --memory-limit. {KEPT}."
            )

    def note_progress(self) -> None:
        self._paused_since = None

    def _first_workers(self) -> dict[str, int]:
        _say(
            f"The Dask cluster at {self.address} has no workers. Waiting for one: an adaptive or "
            f"queued cluster will start it; otherwise run dask worker {self.address}"
        )
        with self.watched():
            request = self.client.submit(int, pure=False)  # a cluster grows only if a task waits
        started = said = time.monotonic()
        while not (threads := self.threads()):
            time.sleep(0.2)
            if time.monotonic() - said > _SECONDS_BETWEEN_REMINDERS:
                said = time.monotonic()
                _say(f"Still waiting for a Dask worker, after {duration(said - started)}.")
        request.release()
        return threads

    def close(self) -> None:
        with suppress(Exception):
            self.client.close(timeout=self._patience)


def _say(text: str) -> None:
    """A warning, so that even a quiet run explains its silence, but none for the report."""
    log.warning(text, extra={"passing": True})


def _address_in(path: Path, patience: float) -> str:
    """A job script starts the scheduler just before lps, so its file may be a moment late."""
    deadline = time.monotonic() + patience
    while True:
        try:
            address = json.loads(path.read_bytes())["address"]
            if isinstance(address, str) and address:
                return address
            fault = "it holds no address"
        except OSError as error:
            fault = str(error.strerror)
        except (ValueError, LookupError, TypeError):
            fault = "it holds no address"
        if time.monotonic() > deadline:
            raise DataError(
                f"--scheduler {path} is neither an address, such as tcp://HOST:8786, nor a file "
                f"from dask scheduler --scheduler-file ({fault}). {KEPT}."
            )
        time.sleep(0.1)
