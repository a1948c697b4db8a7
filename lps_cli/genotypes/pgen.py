"""PLINK 2 filesets, through pgenlib."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lps_cli.errors import DataError, import_extra
from lps_cli.genotypes.calls import (
    CallSource,
    Genotypes,
    Variants,
    fractional_dosage,
    pack_calls,
)
from lps_cli.genotypes.chromosomes import declared_autosomes
from lps_cli.genotypes.filesets import fileset_paths
from lps_cli.genotypes.plink import (
    GenotypeFile,
    People,
    PeopleReader,
    split_columns,
    whole_positions,
    without_negative_positions,
)
from lps_cli.genotypes.sites import Site, SiteList
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.tables.samples import Samples
from lps_cli.tables.text import read_text, require_file, to_utf8

_FAM_HEADER = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_BIM_HEADER = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]


@dataclass(frozen=True)
class _PgenCalls(CallSource):
    path: str
    samples: int
    allele_offsets: Array
    record: Array  # of each variant, in the file
    allele: Array  # which of the record's alleles it counts
    names: Array
    round_dosages: bool

    def _open(self) -> Any:
        pgenlib = import_extra("pgenlib", "pgen", "Reading PLINK 2 files")
        records = len(self.allele_offsets) - 1
        offsets = self.allele_offsets if self.allele_offsets[-1] > 2 * records else None
        return pgenlib.PgenReader(os.fsencode(self.path), self.samples, records, None, offsets)

    def read(self, variants: Array, samples: Array | None) -> Array:
        dosages, calls = (
            np.empty((len(variants), self.samples), np.float32),
            np.empty(self.samples, np.int8),
        )
        try:
            with self._open() as reader:
                for row, variant in zip(dosages, variants.tolist(), strict=True):
                    record = int(self.record[variant])
                    if self.allele_offsets[record + 1] - self.allele_offsets[record] > 2:
                        reader.read(record, calls, int(self.allele[variant]))
                        row[:] = calls
                    else:
                        reader.read_dosages(record, row)
        except RuntimeError as error:
            raise DataError(
                f"{self.path} cannot be read ({str(error).strip()}). Check that the .pgen, .pvar "
                f"and .psam belong together."
            ) from None
        dosages = dosages if samples is None else dosages[:, samples]
        whole = np.floor(dosages + 0.5)
        if not self.round_dosages and (whole != dosages).any():
            variant, sample = np.argwhere(whole != dosages)[0]
            where = f"Variant '{self.names[variants[variant]]}' of {self.path}"
            raise fractional_dosage(where, dosages[variant, sample])
        return pack_calls(whole.astype(np.int8))


def read_pgen(
    prefix: str, options: DataOptions, reader: PeopleReader | None = None
) -> GenotypeFile:
    import_extra("pgenlib", "pgen", "Reading PLINK 2 files")
    pgen, pvar, psam = fileset_paths("pfile", prefix)
    require_file(pgen)
    people, text = (reader or PeopleReader()).read(psam, _parse_psam), _pvar_text(pvar)
    records = _read_columns(text, pvar, _BIM_HEADER, ["CHROM", "POS", "ID", "REF", "ALT"])
    sites, record, allele = SiteList(pvar, options), [], []
    positions, offsets = whole_positions(records["POS"], pvar), [0]
    filters = records.get("FILTER", ["."] * len(positions))
    columns = records["ID"], records["CHROM"], positions, records["REF"], records["ALT"], filters
    for place, (name, chromosome, position, ref, alt, status) in enumerate(
        zip(*columns, strict=True)
    ):
        site = Site(name, chromosome, position, ref, alt.split(","), status in ("PASS", "."))
        offsets.append(offsets[-1] + 1 + len(site.alternates))
        for counted_allele in sites.add(site):
            record.append(place)
            allele.append(counted_allele)
    variants: Variants = sites.variants()
    source = _PgenCalls(
        str(Path(pgen).resolve()),
        len(people.samples),
        np.array(offsets, np.uintp),
        np.array(record),
        np.array(allele),
        variants.name,
        options.round_dosages,
    )
    genotypes = Genotypes.of(variants, source)
    genotypes.read(slice(0, 1))  # a mismatch of the three files should show at once
    autosomes = declared_autosomes(text[: max(text.find("#CHROM"), 0)])
    return people.with_genotypes(without_negative_positions(genotypes, pvar), autosomes)


def _parse_psam(text: str, path: str) -> People:
    columns = _read_columns(text, path, _FAM_HEADER, ["IID"])
    samples = Samples(path, columns["IID"], columns.get("FID"))
    if "SID" in columns and (individuals := len(set(samples.labels()))) < len(samples):
        log.warning(
            f"{path} has {len(samples):,} samples of {individuals:,} individuals. Every sample "
            f"counts as independent; keep one for each individual with plink2 --keep."
        )
        samples = replace(samples, sid=columns["SID"])
    return People.of(samples, columns)


def _pvar_text(path: str) -> str:
    if not path.endswith(".zst"):
        return read_text(path)
    import pyarrow as pa

    try:
        with pa.input_stream(str(require_file(path)), compression="zstd") as stream:
            return to_utf8(stream.read(), path).decode()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{path} is a damaged zstd file ({error}). Copy it again.") from None


def _read_columns(
    text: str, path: str, default: list[str], required: list[str]
) -> dict[str, list[str]]:
    """The columns of a .psam or .pvar, which without a header is laid out as a .fam or .bim."""
    header, start = default, 0
    while text.startswith("#", start):
        stop = text.find("\n", start) + 1 or len(text)
        if text.startswith(("#FID", "#IID", "#CHROM"), start):
            header = text[start + 1 : stop].split()
        start = stop
    absent = [name for name in required if name not in header]
    if absent:
        raise DataError(f"{path} has no column {absent[0]}. Write it again with plink2.")
    body = "\n" * text.count("\n", 0, start) + text[start:]  # line numbers stay right
    if "INFO" in header and " " in body:  # between tabs, an INFO field may hold spaces
        tabbed = all("\t" in line for line in body.split("\n") if line.strip())
        body = body.replace(" ", "_") if tabbed else body
    if header is default and len(body.lstrip().partition("\n")[0].split()) == 5:
        header = [name for name in header if name not in ("CM", "PHENO1")]
    columns = split_columns(body, path, (len(header),), ", ".join(header))
    return dict(zip(header, columns, strict=True))
