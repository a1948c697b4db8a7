"""The analysis folder: one writer at a time, and results that are current or absent."""

import fcntl
import logging
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lps_cli.errors import DataError
from lps_cli.messages import log
from lps_cli.store import atomic, manifest, previous
from lps_cli.store.manifest import FILES, NewerFormat, Record

FIGURES = (
    *("forest", "network", "manhattan", "qq", "scores", "coefficients", "elimination"),
    *("exact_path", "false_patterns", "roc", "predictions", "genome", r"interaction-\d+"),
    *(r"(assoc|meta)-(manhattan|qq)-\d+", r"meta-forest-\d+"),
)
_FIGURE = re.compile(rf"({'|'.join(FIGURES)})\.(svg|png)")


class _Journal(logging.Handler):
    """Keeps a step's messages for the report, and appends all of them to lps.log."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self.messages = path, list[list[str]]()
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%F %T"))

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.INFO and not getattr(record, "passing", False):
            self.messages.append([record.levelname.lower(), record.getMessage()])
        with suppress(OSError), self._path.open("a", encoding="utf-8", errors="replace") as file:
            file.write(self.format(record) + "\n")


class Folder:
    def __init__(self, path: Path, records: dict[str, Record], journal: _Journal) -> None:
        self.path, self.work, self.records, self._journal = path, path / "work", records, journal
        self._has_set_aside = False

    def require(self, step: str) -> Record:
        if step not in self.records:
            waiting = [s for s in (*manifest.earlier_steps(step), step) if s not in self.records]
            first = next(each for each in waiting if each != "screen")
            raise DataError(
                f"{self.path} has no current results of `lps {first}`. Run that first, with "
                f"--out {self.path}."
            )
        return self.records[step]

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A place for a step's files until `commit` moves them into the folder."""
        with atomic.scratch_path(self.path) as stage:
            atomic.make_folder(stage / "work")
            yield stage

    def take_messages(self) -> list[list[str]]:
        messages, self._journal.messages = self._journal.messages, []
        return messages

    def commit(self, stage: Path, done: dict[str, Record], replacing: str) -> None:
        """Put new steps' results in place of the step `replacing` and of all that builds on it.

        Outdated files go first, and the manifest comes last. Cut off anywhere between, the
        folder holds fewer results, never wrong ones.
        """
        outdated = manifest.outdated_by(replacing)
        records = {step: kept for step, kept in self.records.items() if step not in outdated}
        manifest.write_manifest(stage, self.path, records | done)  # fails here on a full disk
        with ExitStack() as stack:
            files = sorted(each for each in stage.rglob("*") if each.is_file())
            moves = [self._bring_near(file, stage, stack) for file in files]
            self._set_aside(outdated)
            with atomic.renaming:
                manifest.write_manifest(self.path, self.path, records)
                for step in outdated:
                    for name in self._files_of(step):
                        (self.path / name).unlink(missing_ok=True)
                for near, target in sorted(moves, key=lambda move: move[1].name == manifest.NAME):
                    near.replace(target)
        self.records = records | done

    def _bring_near(self, file: Path, stage: Path, stack: ExitStack) -> tuple[Path, Path]:
        """Move a file beside its place. A link may put that on another file system."""
        target = self.path / file.relative_to(stage)
        atomic.make_folder(target.parent)
        near = stack.enter_context(atomic.scratch_path(target.parent))
        try:
            shutil.move(file, near, shutil.copyfile)
        except OSError as error:
            raise atomic.cannot_write(target, error) from None
        return near, target

    def _set_aside(self, outdated: list[str]) -> None:
        """Once for a command. A report alone is soon made again."""
        lost = [step for step in reversed(outdated) if self._files_of(step)]
        if set(lost) - {"report"} and not self._has_set_aside:
            files = [name for step in FILES for name in self._files_of(step)]
            previous.set_aside(self.path, files, self.records, lost)
            self._has_set_aside = True

    def _files_of(self, step: str) -> list[str]:
        """Those that are there."""
        names = list(FILES[step])
        if step == "report":
            figures = (file.name for file in self.path.glob("figures/*"))
            names += [f"figures/{name}" for name in figures if _FIGURE.fullmatch(name)]
        return [name for name in names if (self.path / name).is_file()]


@contextmanager
def open_folder(path: Path, create: bool, shared: bool = False) -> Iterator[Folder]:
    """`create` is for commands that bring their own data; `shared` lets shards run together."""
    if not create and not (path / manifest.NAME).exists():
        raise DataError(
            f"{path} holds no analysis. Start one with lps run or lps expand and data options, "
            f"such as --bfile, or check --out."
        )
    atomic.make_folder(path / "work")
    journal = _Journal(path / "lps.log")
    with _locked(path, shared):
        for place in () if shared else (path, path / "work", path / "figures"):
            for leftover in place.glob(f"{atomic.PARTIAL}*"):
                atomic.remove(leftover)
        log.addHandler(journal)
        try:
            yield Folder(path, _records(path, create), journal)
        except Exception as error:
            journal.handle(log.makeRecord(log.name, logging.ERROR, "", 0, str(error), (), None))
            raise
        finally:
            log.removeHandler(journal)


def _records(path: Path, create: bool) -> dict[str, Record]:
    try:
        return manifest.read_manifest(path)
    except DataError as error:
        if not create or isinstance(error, NewerFormat):
            raise
        return {}


@contextmanager
def _locked(path: Path, shared: bool) -> Iterator[None]:
    """The system frees the lock of a killed process, so none is ever stale."""
    try:
        file = (path / "work" / "lock").open("a+")
    except OSError as error:
        raise atomic.cannot_write(path, error) from None
    with file:
        mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(file, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            log.info(f"Waiting for another lps command that is using {path}.")
            fcntl.flock(file, mode)
        except OSError:
            log.warning(f"The file system of {path} has no locks. Run one step there at a time.")
        yield
