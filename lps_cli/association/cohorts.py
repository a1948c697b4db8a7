"""One cohort's results for `lps meta`: the tables of `lps assoc`, or GEM's output."""

import gzip
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyarrow import compute, csv

from lps_cli.association.cohort_files import cohort_files
from lps_cli.errors import DataError
from lps_cli.tables.text import require_file

TEXTS = ("variant", "chromosome", "base_pair_location", "effect_allele", "other_allele")
_SHARED = (*TEXTS, "effect_allele_frequency", "n")
_GEM = ("SNPID", "CHR", "POS", "Effect_Allele", "Non_Effect_Allele", "AF", "N_Samples")
_MARGINAL, _GXE = ("beta", "standard_error"), ("beta_gxe", "se_gxe", "beta_g", "se_g", "cov_g_gxe")
_MISSING = ["NA", "#NA", "nan", "-nan", "NaN", "inf", "-inf", "", "."]


@dataclass
class CohortResults:
    """Each table has the columns of `lps assoc`, or those of them that its source gives."""

    name: str
    tables: dict[str, Any]  # by the term of an exposure, and "" for the marginal effects
    references: dict[str, str]  # by term; empty for a number
    model: str = ""  # which GEM does not tell
    errors: str = ""  # which kind of GEM's were taken


def read_cohort(given: str, name: str) -> CohortResults:
    found = CohortResults(name, {}, {})
    for path in cohort_files(given):
        header, skipped = _header(path)
        if "SNPID" in header:
            _read_gem(found, path, header, skipped)
        elif {"variant", "model"} <= set(header):
            _read_own(found, path, "exposure" in header)
        elif "p_gxe" not in header or "beta_gxe" in header:  # the table of a scan without --with
            raise DataError(
                f"{path} is neither a table of lps assoc nor GEM's output, with tabs between its "
                f"columns and their names on its first line."
            )
    return found


def _header(path: str) -> tuple[list[str], int]:
    """And how many lines come before it: GEM's style `full` starts with a comment."""
    opener: Any = gzip.open if path.endswith(".gz") else open
    try:
        with opener(require_file(path), "rt", encoding="utf-8-sig", errors="replace") as file:
            skipped = int((line := file.readline(1 << 20)).startswith("#dispersion"))
            names = (file.readline() if skipped else line).rstrip("\r\n").split("\t")
            return [name.strip('"') for name in names], skipped  # R quotes them
    except (OSError, EOFError) as error:
        raise DataError(f"{path} cannot be read ({error}). Copy it again.") from None


def _read(path: str, names: dict[str, str], skipped: int = 0) -> Any:
    """`names` has each column's heading in the file."""
    texts = (*TEXTS, "exposure", "reference", "model")
    types = {old: pa.string() if new in texts else pa.float64() for new, old in names.items()}
    options = csv.ConvertOptions(
        column_types=types, include_columns=list(types), null_values=_MISSING
    )
    try:
        table = csv.read_csv(
            path, csv.ReadOptions(skip_rows=skipped), csv.ParseOptions(delimiter="\t"), options
        )
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"{path} is truncated or damaged ({str(error)[:200]}). Copy it again."
        ) from None
    return pa.table({new: table[old] for new, old in names.items()})


def _read_own(found: CohortResults, path: str, is_gxe: bool) -> None:
    names = (*_SHARED, "model", *((*_GXE, "exposure", "reference") if is_gxe else _MARGINAL))
    table = _read(path, {name: name for name in names})
    if len(models := compute.unique(table["model"]).to_pylist()) > 1:
        raise DataError(f"{path} mixes the results of several models: {' and '.join(models)}.")
    found.model, table = next(iter(models), found.model), table.drop_columns(["model"])
    for term in compute.unique(table["exposure"]).to_pylist() if is_gxe else [""]:
        own = table.filter(compute.equal(table["exposure"], term)) if is_gxe else table
        found.tables[term] = own
        if is_gxe:
            found.references[term] = own["reference"][0].as_py() if "=" in term else ""


def _read_gem(found: CohortResults, path: str, header: list[str], skipped: int) -> None:
    exposures = [name.removeprefix("Beta_G-") for name in header if name.startswith("Beta_G-")]
    if len(exposures) > 1:
        raise DataError(
            f"{path} has one model of {len(exposures)} exposures, and lps meta pools each in a "
            f"model of its own. Run GEM once for each."
        )
    kind = "robust_" * ("robust_SE_Beta_Marginal" in header)
    shared = dict(zip(_SHARED, _GEM, strict=True))
    shared["variant"] = "RSID" if "RSID" in header else "SNPID"
    parts = {"": dict(zip(_MARGINAL, ("Beta_Marginal", f"{kind}SE_Beta_Marginal"), strict=True))}
    for name in exposures:
        own = f"Beta_G-{name}", f"{kind}SE_Beta_G-{name}", "Beta_G", f"{kind}SE_Beta_G"
        names = dict(zip(_GXE, (*own, f"{kind}Cov_Beta_G_G-{name}"), strict=True))
        is_whole = set(names.values()) <= set(header)
        parts[name] = names if is_whole else {new: names[new] for new in _GXE[:2]}
        found.references[name] = ""
    wanted = shared | {new: old for part in parts.values() for new, old in part.items()}
    table = _read(path, wanted, skipped)
    found.tables = {term: table.select([*shared, *part]) for term, part in parts.items()}
    found.errors = "robust" if kind else "model-based"
