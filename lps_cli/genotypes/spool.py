"""Rows that are decoded once and then kept in a temporary file, so that memory holds none."""

import tempfile

import numpy as np

from lps_cli.errors import DataError
from lps_cli.runtime.bits import Array


class Spool:
    def __init__(self) -> None:
        # It has no name, so nothing is left behind. Its map outlives it.
        self._file, self.count = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
        self._last: Array = np.empty(0)

    def add(self, row: Array) -> None:
        try:
            if self._file.write(row.tobytes()) != row.nbytes:
                raise OSError(0, "No space left on device")
        except OSError as error:
            raise DataError(
                f"The decoded genotypes do not fit in {tempfile.gettempdir()} ({error.strerror}). "
                f"Set TMPDIR to a larger folder."
            ) from None
        self.count, self._last = self.count + 1, row

    def rows(self) -> Array:
        with self._file:
            shape = (self.count, *self._last.shape)
            return np.asarray(np.memmap(self._file, self._last.dtype, "r", shape=shape))
