"""The tables of `lps assoc` and `lps meta`, which may have millions of rows."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lps_cli.glm.tails import critical_value
from lps_cli.runtime.bits import Array

TEXTS: tuple[str, ...] = (
    "chromosome",
    "base_pair_location",
    "effect_allele",
    "other_allele",
    "variant",
    "note",
)
TEXTS += ("exposure", "reference", "model", "direction")
ALL_SHOWN, LEADING = 50, 10  # rows of a table: a candidate study's, and of a larger scan


def batches(path: Path, names: Sequence[str] = ()) -> Iterator[Any]:
    import pyarrow as pa
    from pyarrow import csv

    with path.open(encoding="utf-8") as file:
        header = file.readline().rstrip("\n").split("\t")
    types = {name: pa.string() if name in TEXTS else pa.float64() for name in header}
    yield from csv.open_csv(
        path,
        csv.ReadOptions(block_size=1 << 22),
        csv.ParseOptions(delimiter="\t"),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(names),
            null_values=["NA"],
            strings_can_be_null=True,
        ),
    )


class Scan(NamedTuple):
    """One column of p-values."""

    file: str
    column: str
    exposure: str = ""

    @property
    def freedom(self) -> int:
        return 2 if self.column == "p_joint" else 1

    def batches(self, folder: Path, names: Sequence[str] = ()) -> Iterator[Any]:
        """Of the rows that were tested."""
        from pyarrow import compute

        names = names and [*names, *["exposure"] * bool(self.exposure)]
        for batch in batches(folder / self.file, names):
            own = batch[self.column].is_valid()
            if self.exposure:
                own = compute.and_(own, compute.equal(batch["exposure"], self.exposure))
            yield batch.filter(own)

    def summary(self, folder: Path) -> dict[str, Any]:
        """How many were tested, their inflation factor, and the leading rows."""
        parts, leading = [np.empty(0)], list[dict[str, Any]]()
        for batch in self.batches(folder):
            parts.append(numbers_of(batch[self.column]))
            best = np.argsort(parts[-1], kind="stable")[: ALL_SHOWN + 1].tolist()
            leading += [batch.slice(at, 1).to_pylist()[0] for at in best]
            leading = sorted(leading, key=lambda row: row[self.column])[: ALL_SHOWN + 1]
        p = np.concatenate(parts)
        return self._asdict() | {
            "tested": len(p),
            "inflation": inflation_factor(p, self.freedom) if len(p) else None,
            "leading": leading if len(p) <= ALL_SHOWN else leading[:LEADING],
        }


def numbers_of(column: Any) -> Array:
    """Arrow's own conversion would import pandas."""
    return (
        np.frombuffer(column.buffers()[1], float, len(column), 8 * column.offset)
        if len(column)
        else np.empty(0)
    )


def inflation_factor(p: Array, freedom: int = 1) -> float:
    """The median χ², over what chance would give."""
    median = max(float(np.median(p)), 1e-300)
    return (
        critical_value(median) / critical_value(0.5) if freedom == 1 else float(np.log2(1 / median))
    )


def scans_of(step: str, terms: Sequence[str]) -> list[Scan]:
    joint = [Scan(f"{step}_gxe.tsv", p, term) for term in terms for p in ("p_gxe", "p_joint")]
    return [Scan(f"{step}.tsv", "p_value"), *joint]
