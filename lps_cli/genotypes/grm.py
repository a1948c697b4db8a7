"""Relationship matrices as GCTA, PLINK and GEMMA write them."""

import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from lps_cli.errors import DataError, first_few
from lps_cli.messages import log
from lps_cli.runtime.bits import Array
from lps_cli.tables.samples import Samples, is_id_name, rows_of
from lps_cli.tables.text import read_text

_MATRICES = (".grm.bin", ".grm.gz", ".grm", ".grm.zst", ".rel.bin", ".rel", ".rel.gz", ".rel.zst")
_GEMMA, SPARSE = (".cXX.txt", ".sXX.txt"), ".grm.sp"


def grm_paths(prefix: str) -> tuple[str, ...]:
    """The matrix, and then its IDs, which GEMMA's lacks. A name with its suffix means that very
    file, and tab completion may have left the start of one."""
    forms = (*_MATRICES, SPARSE, *_GEMMA)
    named = [(prefix.removesuffix(each), each) for each in forms if prefix.endswith(each)]
    endings = ("", ".grm", ".rel", ".grm.id", ".rel.id", ".grm.", ".rel.", ".")
    for ending in (each for each in endings if prefix.endswith(each)):
        own = sorted(forms, key=lambda form: not form.startswith(ending[:4]))
        named += [(prefix.removesuffix(ending), each) for each in own]
    for stem, suffix in named:
        if Path(stem + suffix).is_file():
            return (stem + suffix, *[f"{stem}{suffix[:4]}.id"] * (suffix not in _GEMMA))
    for there in (prefix + each for each in ("", ".king", ".king.bin", ".king.zst", ".kin0")):
        if Path(there).is_file():
            raise DataError(
                f"--grm {prefix}: {there} is not named as a relationship matrix of GCTA, PLINK or "
                f"GEMMA is. KING's coefficients go to --relatives, as the table that plink2 "
                f"--make-king-table writes."
            )
    raise DataError(
        f"--grm {prefix}: there is no {prefix}.grm.bin, nor a .grm, .grm.sp, .rel or .cXX.txt "
        f"file. Write one with gcta --make-grm or plink2 --make-grm-bin."
    )


def places_in(ids: str | Samples, study: Samples) -> Array:
    """For each sample of a matrix, its place in the study, or −1."""
    listed = _read_ids(ids) if isinstance(ids, str) else ids
    is_bare = study.numbered and isinstance(ids, str)
    rows = np.full(len(study), -1) if is_bare else rows_of(study, listed)
    if (rows < 0).any():
        labels = study.take(np.flatnonzero(rows < 0)).labels()
        raise DataError(
            f"{ids} lacks {len(labels):,} of the {len(study):,} analysed samples: "
            f"{first_few(labels, 3)}. Use a matrix of all of them, or --keep {ids}."
        )
    place = np.full(len(listed), -1)
    place[rows] = np.arange(len(rows))
    return place


def read_grm(prefix: str, study: Samples, unfiltered: Samples) -> Array:
    """The lower triangle for the study's samples, in their order, as float32."""
    path, *ids = grm_paths(prefix)
    place = places_in(ids[0] if ids else unfiltered, study)
    matrix = np.zeros((len(study), len(study)), np.float32)
    for row, values in enumerate(_lower_rows(path, len(place))):
        if place[row] >= 0:
            others = place[: row + 1]
            others, values = others[others >= 0], values[others >= 0]
            if not np.isfinite(values).all():
                label = study.labels()[place[row]]
                raise DataError(f"{path} has no number for a pair with {label}. Remove it.")
            matrix[np.maximum(others, place[row]), np.minimum(others, place[row])] = values
    how = f"in which all {len(study):,} samples were found by ID"
    how = how if ids else f"which has no IDs, and is taken in the order of {unfiltered.source}"
    log.info(f"Kinship comes from {path}, {how}.")
    return matrix


def _read_ids(path: str) -> Samples:
    lines = [line.split() for line in read_text(path).splitlines() if line.strip()]
    header = (
        lines.pop(0) if lines and lines[0][0].startswith("#") and is_id_name(lines[0][0]) else []
    )
    if not lines or len(set(map(len, lines))) > 1:
        raise DataError(f"{path} should have FID and IID on every line. Copy it again.")
    if len(lines[0]) == 1 or header[:1] == ["#IID"]:
        return Samples(path, [line[0] for line in lines]).unique()
    return Samples(path, [line[1] for line in lines], [line[0] for line in lines]).unique()


def _lower_rows(path: str, size: int) -> Iterator[Array]:
    """Each row up to the diagonal, so that a large file is never held."""
    try:
        with _opened(path) as file:
            reader = _binary if path.endswith(".bin") else _listed if ".grm" in path[-8:] else _text
            yield from reader(file, size)
    except (ValueError, IndexError, EOFError, zlib.error, OSError) as error:
        raise DataError(
            f"{path} is truncated, or is not the matrix of the {size:,} samples in its ID file "
            f"({error}). Write or copy both again."
        ) from None


def _opened(path: str) -> Any:
    if path.endswith(".zst"):
        import pyarrow as pa

        return io.BufferedReader(pa.input_stream(path, compression="zstd"))
    return (gzip.open if path.endswith(".gz") else open)(path, "rb")


def _binary(file: IO[bytes], size: int) -> Iterator[Array]:
    """The length of the file tells a triangle from a square, and four bytes from eight."""
    length, triangle = Path(file.name).stat().st_size, size * (size + 1) // 2
    layouts = {4 * triangle: ("<f4", False)}
    if file.name.endswith(".rel.bin"):
        layouts |= {
            8 * triangle: ("<f8", False),
            4 * size**2: ("<f4", True),
            8 * size**2: ("<f8", True),
        }
    if length not in layouts:
        raise ValueError(
            f"it has {length:,} bytes, not {' or '.join(f'{each:,}' for each in layouts)}"
        )
    kind, square = layouts[length]
    for row in range(size):
        yield np.fromfile(file, kind, size if square else row + 1)[: row + 1]


def _text(file: IO[bytes], size: int) -> Iterator[Array]:
    for row in range(size):
        line = file.readline()
        if len(fields := line.split()) not in (row + 1, size) or not line.endswith(b"\n"):
            raise ValueError(f"line {row + 1:,} is incomplete")
        yield np.array(fields[: row + 1], float)
    _require_end(file)


def _listed(file: IO[bytes], size: int) -> Iterator[Array]:
    """A line for each pair: the two samples' numbers, a count of SNPs, and the relationship."""
    for row in range(size):
        text = b"".join(itertools.islice(file, row + 1))
        fields = np.array(text.split(), float)
        if (
            len(fields) != 4 * (row + 1)
            or not text.endswith(b"\n")
            or (fields[::4] != row + 1).any()
        ):
            raise ValueError(f"the pairs of sample {row + 1:,} are incomplete")
        yield fields[3::4]
    _require_end(file)


def _require_end(file: IO[bytes]) -> None:
    if file.read(1024).strip():
        raise ValueError("it has more lines")
