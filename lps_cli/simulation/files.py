"""A simulated study as files, in such a way that every format gives the same analysis."""

import json
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from lps_cli.errors import UsageError
from lps_cli.options import flag
from lps_cli.runtime.bits import Array
from lps_cli.simulation.simulated import Simulated
from lps_cli.store.atomic import make_folder, replacing, scratch_path, write_bytes
from lps_cli.store.tsv import write_tsv

_GENOTYPES = np.array(["AA", "AG", "GG"], object)


def write_study(study: Simulated, folder: Path, form: str) -> str:
    """Write the data and truth.json, and give the command that analyses them."""
    make_folder(folder)
    taken = [
        each
        for name in ("study.*", "factors.tsv", "covar.tsv", "pheno.tsv")
        for each in folder.glob(name)
    ]
    if taken and not (folder / "truth.json").exists():
        raise UsageError(f"{taken[0]} is not from a simulation, so choose another --out.")
    data = _write_plink(study, folder) if form == "plink" else _write_table(study, folder, form)
    patterns = [
        {"name": each.name, "variables": each.variables, "coefficient": each.coefficient}
        | {"columns": [name.split("=")[0].removesuffix("_G") for name in each.variables]}
        | ({"outcomes": each.outcomes} if each.outcomes else {})
        for each in study.planted
    ]
    truth = study.settings | {"outcomes": list(study.outcomes), "intercept": study.intercept}
    truth |= {"patterns": patterns, "options": study.options}
    truth |= {
        name: getattr(study, name) for name in ("loci", "interactions") if study.intercept is None
    }
    write_bytes(folder / "truth.json", (json.dumps(truth, indent=1) + "\n").encode())
    words = ["lps", "run", *data]
    for name, value in study.options.items():
        text = ",".join(value) if isinstance(value, tuple) else str(value)
        words += [flag(name)] if value is True else [flag(name), text]
    return shlex.join([*words, "--out", "results"])


def _ids(study: Simulated) -> list[str]:
    return [f"id{row + 1}" for row in range(study.size)]


def table_columns(study: Simulated) -> dict[str, Any]:
    """The study as Arrow arrays, with SNPs as pairs of alleles."""
    import pyarrow as pa

    columns = {"IID": pa.array(_ids(study))} | {k: pa.array(v) for k, v in study.outcomes.items()}
    labels = pa.array(_GENOTYPES.tolist())
    for name, calls in zip(study.snp_names, () if study.snps is None else study.snps, strict=True):
        columns[name] = pa.DictionaryArray.from_arrays(pa.array(calls, mask=calls < 0), labels)
    return columns | {
        name: pa.array(values) for name, values in (study.factors | study.covariates).items()
    }


def _write_table(study: Simulated, folder: Path, form: str) -> list[str]:
    import pyarrow as pa
    from pyarrow import csv, parquet

    path, table = folder / f"study.{form}", pa.table(table_columns(study))
    with replacing(path) as file:
        if form == "parquet":
            parquet.write_table(table, file)
        else:
            file.write((",".join(table.column_names) + "\n").encode())
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))
    return [
        "--table",
        str(path),
        *["--covar-name", ",".join(study.covariates)] * bool(study.covariates),
    ]


def write_bed(path: Path, calls: Array) -> None:
    """From copies of A1 [SNP, sample], with -1 for missing. bed-reader writes a .fam and a .bim
    too, which are left behind."""
    from bed_reader import create_bed

    with scratch_path(path.parent) as folder:
        make_folder(folder)
        with create_bed(folder / "calls.bed", *calls.shape[::-1], num_threads=1) as bed:
            for row in calls:
                bed.write(np.where(row < 0, -127, row).astype(np.int8))
        (folder / "calls.bed").replace(path)


def _write_plink(study: Simulated, folder: Path) -> list[str]:
    """A study without SNPs has its 0/1 variables as SNPs with no or one copy of G."""
    ids, prefix = _ids(study), folder / "study"
    names, calls, factors = study.snp_names, study.snps, study.factors
    if calls is None:
        names, calls, factors = list(factors), np.array(list(factors.values())), {}
    write_bed(prefix.with_suffix(".bed"), calls)
    sites = study.sites(len(names))
    bim = (f"{c}\t{name}\t0\t{at}\tG\tA\n" for name, (c, at) in zip(names, sites, strict=True))
    write_bytes(prefix.with_suffix(".bim"), "".join(bim).encode())
    outcome = next(iter(study.outcomes.values()))
    status = outcome if outcome.dtype.kind == "f" else outcome + 1
    fam = (f"{iid} {iid} 0 0 0 {code}\n" for iid, code in zip(ids, status.tolist(), strict=True))
    write_bytes(prefix.with_suffix(".fam"), "".join(fam).encode())
    words = ["--bfile", str(prefix)]
    for option, columns in (
        ("factors", factors),
        ("covar", study.covariates),
        ("pheno", study.outcomes if study.outcomes.keys() != {"y"} else {}),
    ):
        if columns:
            table = [("FID", ids), ("IID", ids), *((k, v.tolist()) for k, v in columns.items())]
            write_tsv(folder / f"{option}.tsv", table)
            words += [f"--{option}", str(folder / f"{option}.tsv")]
    return words
