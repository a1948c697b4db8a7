"""PLINK 2 filesets, through pgenlib."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lps_cli.errors import DataError, NoVariants, import_extra
from lps_cli.genotypes.calls import (
    CallSource,
    Genotypes,
    Variants,
    best_guesses,
    pack_calls,
    rounded,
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
from lps_cli.genotypes.readers import kept_open
from lps_cli.genotypes.sites import Site, SiteList, has_passed
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.tables.samples import Samples
from lps_cli.tables.text import read_text, require_file, to_utf8

_FAM_HEADER = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_BIM_HEADER = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]


@dataclass(frozen=True, eq=False)
class _PgenCalls(CallSource):
    path: str
    samples: int
    allele_offsets: Array
    record: Array  # of each variant, in the file
    allele: Array  # which of the record's alleles it counts
    holds_dosages: bool
    has_dosages: bool  # unless they are to be rounded

    def _open(self) -> Any:
        pgenlib = import_extra("pgenlib", "pgen", "Reading PLINK 2 files")
        records = len(self.allele_offsets) - 1
        offsets = self.allele_offsets if self.allele_offsets[-1] > 2 * records else None
        return pgenlib.PgenReader(os.fsencode(self.path), self.samples, records, None, offsets)

    def read(self, variants: Array, samples: Array | None) -> Array:
        if self.holds_dosages:
            return best_guesses(self.dosages(variants, samples))
        calls = self._decoded(variants, np.int8)
        return pack_calls(calls if samples is None else calls[:, samples])

    def dosages(self, variants: Array, samples: Array | None) -> Array:
        found = self._decoded(variants, np.float32)
        found = found if samples is None else found[:, samples]
        found[found < 0] = np.nan
        return found if self.has_dosages else rounded(found)

    def _decoded(self, variants: Array, kind: type) -> Array:
        """With −9 for missing."""
        rows: Array = np.empty((len(variants), self.samples), kind)
        calls = np.empty(self.samples, np.int8)
        try:
            reader = kept_open(self, self._open)
            for row, variant in zip(rows, variants.tolist(), strict=True):
                record = int(self.record[variant])
                alleles = self.allele_offsets[record + 1] - self.allele_offsets[record]
                if alleles > 2 or kind is np.int8:
                    reader.read(record, calls, int(self.allele[variant]))
                    row[:] = calls
                else:
                    reader.read_dosages(record, row)
        except RuntimeError as error:
            raise DataError(
                f"{self.path} cannot be read ({str(error).strip()}). Check that the .pgen, .pvar "
                f"and .psam belong together."
            ) from None
        return rows


def _holds_dosages(path: str) -> bool:
    """By the types of its records, which the header lists in blocks of 65,536 variants."""
    with open(path, "rb") as file:
        head = file.read(12).ljust(12)
        mode, count, control = head[2], int.from_bytes(head[3:7], "little"), head[11]
        if mode not in (0x10, 0x11) or control & 15 not in range(4, 8):
            return mode in (0x03, 0x04, 0x20, 0x21)
        file.seek(8 * -(-count // 65536), 1)
        for size in (min(65536, count - start) for start in range(0, count, 65536)):
            if (np.frombuffer(file.read(size), np.uint8) & 0x60).any():
                return True
            widths = 1 + (control & 3) + (control >> 4 & 3)
            file.seek(size * widths + -(-size // 8) * (control >> 6 == 3), 1)
    return False


def read_pgen(
    prefix: str, options: DataOptions, reader: PeopleReader | None = None
) -> GenotypeFile:
    import_extra("pgenlib", "pgen", "Reading PLINK 2 files")
    pgen, pvar, psam = fileset_paths("pfile", prefix)
    require_file(pgen)
    people, text = (reader or PeopleReader()).read(psam, _parse_psam), _pvar_text(pvar)
    if "#CHROM" in text and not text[text.index("#CHROM") :].partition("\n")[2].strip():
        raise NoVariants(f"{pvar} holds no variants.")
    records = _read_columns(text, pvar, _BIM_HEADER, ["CHROM", "POS", "ID", "REF", "ALT"])
    sites, record, allele = SiteList(pvar, options), [], []
    positions, offsets = whole_positions(records["POS"], pvar), [0]
    filters = records.get("FILTER", ["."] * len(positions))
    columns = records["ID"], records["CHROM"], positions, records["REF"], records["ALT"], filters
    for place, (name, chromosome, position, ref, alt, status) in enumerate(
        zip(*columns, strict=True)
    ):
        site = Site(name, chromosome, position, ref, alt.split(","), has_passed(status.split(";")))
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
        holds := _holds_dosages(pgen),
        holds and not options.round_dosages,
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
