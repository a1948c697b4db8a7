"""One call's batches on a Dask cluster: sent, sent again if lost, and collected in order."""

import asyncio
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

from lps_cli.errors import DataError
from lps_cli.messages import log
from lps_cli.runtime.remote import Batch
from lps_cli.runtime.scheduler import KEPT, Scheduler
from lps_cli.version import VERSION

_MOST_SETBACKS = 8  # in a row, with no task finished between them
_WAITING_A_CORE, _LEAST_WAITING = 4, 500  # tasks sent ahead, which make an adaptive cluster grow
_SECONDS_BETWEEN_LOOKS = 0.5


class Task(NamedTuple):
    places: Sequence[int]  # of its units
    worker: str | None = None  # if given, the task goes there, and uses all of its threads


class Parcel:
    """A shared object, whose pickle lies on one worker for the others to fetch."""

    def __init__(self, content: Any) -> None:
        self.content, self.name = content, uuid.uuid4().hex
        self.copy: Any = None  # the pickle's future


class _Sent(NamedTuple):
    task: Task
    future: Any
    key: str  # of the parcel's copy
    finished_before: int


def _entrance() -> Callable[[str, bytes], Any]:
    """Nested, so that it travels as code: it must load where lps is absent or different."""

    def enter(version: str, packed: bytes) -> Any:
        import distributed

        worker = distributed.get_worker()
        try:
            from lps_cli.version import VERSION as installed
        except ImportError:
            return f"{worker.address} has no lps"
        if installed != version:
            return f"{worker.address} has lps {installed}"
        from lps_cli.runtime.remote import run

        return run(worker, packed)

    return enter


async def _collected(future: Any) -> Any:
    """Each result is fetched as soon as it exists, before its worker can leave with it."""
    return await future


class Dispatch:
    def __init__(
        self,
        scheduler: Scheduler,
        work: Callable[[Any, Any], Any],
        parcel: Parcel,
        stale: list[str],
        units: Sequence[Any],
    ) -> None:
        self._scheduler, self._work, self._units = scheduler, work, units
        self._parcel, self._stale, self._enter = parcel, stale, _entrance()
        # Dask learns a task's duration from the first part of its key.
        self._prefix = "lps" + getattr(work, "__name__", "")
        self._unsent: deque[Task] = deque()
        self._sent: dict[Any, _Sent] = {}  # by the promise of the result
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._results: dict[int, Any] = {}
        self._finished = self._setbacks = 0
        self._looked = time.monotonic()
        self._crew: dict[str, int] = {}  # the threads of the workers at the latest look
        self._elders: set[str] = set()  # the workers at the latest result or setback

    def results(self, tasks: list[Task], crew: dict[str, int]) -> Iterator[Any]:
        self._unsent.extend(tasks)
        self._crew, self._elders = crew, set(crew)
        try:
            for place in range(len(self._units)):
                while place not in self._results:
                    with self._scheduler.watched():
                        self._send_more()
                        self._receive()
                yield self._results.pop(place)
        finally:
            if self._sent:
                with suppress(Exception):
                    self._scheduler.client.cancel([sent.future for sent in self._sent.values()])

    def _send_more(self) -> None:
        client = self._scheduler.client
        most = max(_WAITING_A_CORE * sum(self._crew.values()), _LEAST_WAITING)
        while self._unsent and len(self._sent) < most:
            task, key = self._unsent.popleft(), self._copy_key()
            units, pinned = [self._units[place] for place in task.places], task.worker is not None
            batch = Batch(self._work, units, self._parcel.name, key, self._stale, pinned)
            future = client.submit(
                self._enter,
                VERSION,
                pickle.dumps(batch),  # or Dask would look through it for tasks of its own
                key=f"{self._prefix}-{uuid.uuid4().hex}",
                workers=[task.worker] if pinned else None,
                allow_other_workers=pinned,
                priority=-task.places[0],  # one that is sent again goes first, with the new key
            )
            promise = asyncio.run_coroutine_threadsafe(_collected(future), client.loop.asyncio_loop)
            self._sent[promise] = _Sent(task, future, key, self._finished)
            promise.add_done_callback(self._ended.put)

    def _copy_key(self) -> str:
        parcel = self._parcel
        while parcel.copy is None or parcel.copy.status != "finished":
            self._scheduler.wait_for_workers()
            try:
                pickled = pickle.dumps(parcel.content, pickle.HIGHEST_PROTOCOL)
                parcel.copy = self._scheduler.client.scatter([pickled], hash=False)[0]
                break
            except (OSError, KeyError):  # the receiver has just left
                self._scheduler.threads()
                self._suffer("the data could not be delivered")
        return str(parcel.copy.key)

    def _receive(self) -> None:
        if time.monotonic() - self._looked > _SECONDS_BETWEEN_LOOKS:
            self._look_at_the_workers()
        try:
            promise = self._ended.get(timeout=_SECONDS_BETWEEN_LOOKS)
        except queue.Empty:
            return
        sent = self._sent.pop(promise)
        results = self._outcome(promise, sent)
        if isinstance(results, str):
            raise DataError(
                f"This is lps {VERSION}, but the Dask worker {results}. Install the same version "
                f"on every worker. {KEPT}, and none of it came from that worker."
            )
        if results is None:
            self._unsent.appendleft(sent.task)
        else:
            self._results.update(zip(sent.task.places, results, strict=True))
            self._scheduler.note_progress()
            self._finished, self._setbacks, self._elders = self._finished + 1, 0, set(self._crew)

    def _outcome(self, promise: Any, sent: _Sent) -> Any:
        """What the task gave, or None if it must be sent again."""
        try:
            results = promise.result()
        except self._scheduler.dask.KilledWorker:  # Dask has itself tried it on several
            if sent.finished_before == self._finished:
                raise self._given_up("workers died while they ran one task") from None
            return None
        except CancelledError:
            raise DataError(
                f"The Dask scheduler at {self._scheduler.address} dropped the tasks, as it does "
                f"when it is stopped or restarted. {KEPT}, so run this again when it is up."
            ) from None
        except OSError:
            if sent.future.status == "error":  # the work's own
                raise
            self._scheduler.threads()
            self._suffer("results could not be collected")
            return None
        if results is None and self._parcel.copy is not None and self._parcel.copy.key == sent.key:
            self._parcel.copy = None
            self._suffer("workers could not fetch the data from one another")
        return results

    def _look_at_the_workers(self) -> None:
        """Dask restarts for ever a task that outlasts the lifetime of its workers."""
        self._crew = self._scheduler.wait_for_workers()
        self._looked = time.monotonic()
        if self._elders.isdisjoint(self._crew):
            self._elders = set(self._crew)
            self._suffer("all workers were replaced")

    def _suffer(self, setback: str) -> None:
        log.debug(f"On the Dask cluster, {setback}.")
        self._setbacks += 1
        if self._setbacks >= _MOST_SETBACKS:
            raise self._given_up(setback)

    def _given_up(self, setback: str) -> DataError:
        return DataError(
            f"The Dask cluster at {self._scheduler.address} keeps losing work, and finishes none: "
            f"{setback}. See the workers' logs. They may lack memory, or live for less time than "
            f"one task takes. {KEPT}."
        )
