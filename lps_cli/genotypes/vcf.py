"""VCF and BCF files, through cyvcf2."""

import gzip
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lps_cli.errors import DataError, LpsError, counted, first_few, import_extra
from lps_cli.genotypes.calls import (
    Genotypes,
    PackedCalls,
    StoredDosages,
    best_guesses,
    in_steps,
)
from lps_cli.genotypes.chromosomes import (
    AFTER_THE_AUTOSOMES,
    HUMAN_AUTOSOMES,
    Species,
    declared_autosomes,
)
from lps_cli.genotypes.plink import GenotypeFile, People
from lps_cli.genotypes.sites import Site, SiteList, has_passed
from lps_cli.genotypes.spool import Spool
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.tables.samples import Samples
from lps_cli.tables.text import is_stream, marked_encoding, require_file, utf8_name

_UNCALLED, _NO_SECOND_COPY = -1, -2  # cyvcf2's codes
_DOSAGE_ROUNDING = 0.02  # imputation adds up probabilities that it has rounded
_LEADING_PHASE = re.compile(rb"\t[|/][\d.]")
_CONTIG = re.compile(rb'[^\s,<>"]+')
_BGZF_START = b"\x1f\x8b\x08\x04"
_BGZF_END = bytes.fromhex("1b0003000000000000000000")


def read_vcf(path: str, options: DataOptions) -> GenotypeFile:
    cyvcf2 = import_extra("cyvcf2", "vcf", "Reading VCF and BCF files")
    if is_stream(path):
        raise DataError("--vcf needs a file, not a pipe, as later steps read it again.")
    _require_whole(path)
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    sites, spool, notes = SiteList(path, options), Spool(), Counter[str]()
    ploidy = _Ploidy()
    try:
        contigs, records = _survey(path)
        with utf8_name(require_file(path).resolve()) as name:
            reader = cyvcf2.VCF(name)
        for contig in contigs:
            reader.add_to_header(f"##contig=<ID={contig}>")
        samples = Samples(path, list(reader.samples)).unique()
        autosomes = declared_autosomes(reader.raw_header)
        if len(samples) == 0:
            raise DataError(f"{path} lists sites but no samples. Use a file with genotypes.")
        declared = {key for key in ("DS", "GP") if f"##FORMAT=<ID={key}," in reader.raw_header}
        fractions = bool(declared) and not options.round_dosages
        for record in itertools.islice(reader, records):
            for row in _record_copies(record, sites, path, options, notes):
                notes["fractions"] += fractions and bool((row % 1 > 0).any())
                spool.add(in_steps(row) if fractions else best_guesses(row[None])[0])
            ploidy.count(record)
    except (LpsError, MemoryError):
        raise
    except Exception as error:  # cyvcf2 raises plain Exceptions
        raise DataError(
            f"{path} cannot be read as VCF or BCF after {counted(spool.count, 'variant')} "
            f"({error}). Check it with bcftools view."
        ) from None
    if notes["half"]:
        meaning = "missing" if options.half_calls == "missing" else "having a reference allele"
        log.info(f"{path}: {counted(notes['half'], 'half call')}, such as ./1, read as {meaning}.")
    _say_what_was_read(path, options, notes)
    variants, rows = sites.variants(), spool.rows()
    source = (StoredDosages if fractions else PackedCalls)(rows, len(samples))
    vars(source).update(has_dosages=bool(notes["fractions"]))
    genotypes = Genotypes.of(variants, source)
    file = People.of(samples, {}).with_genotypes(genotypes, autosomes)
    haploid = ploidy.on_x(Species(options.chr_set or autosomes or HUMAN_AUTOSOMES), path)
    return replace(file, haploid=haploid, from_dosages=bool(notes["dosages"]))


def _say_what_was_read(path: str, options: DataOptions, notes: Counter[str]) -> None:
    if notes["ignored"]:
        log.info(
            f"{path}: read the calls (GT) and ignored the dosages of "
            f"{counted(notes['ignored'], 'variant')}. --dosages would use those."
        )
    if options.dosages and notes["calls"]:
        log.warning(
            f"{path}: {counted(notes['calls'], 'variant')} had no DS or GP, so GT was read."
        )


class _Ploidy:
    """For each contig where some calls are haploid and others not: how many each sample has."""

    def __init__(self) -> None:
        self._counts: dict[str, Any] = {}

    def count(self, record: Any) -> None:
        if "GT" in record.FORMAT and record.ploidy > 1:
            copies = record.genotype.array()
            single, called = copies[:, 1] == _NO_SECOND_COPY, copies[:, 0] > _UNCALLED
            if (single & called).any():
                self._counts[record.CHROM] = self._counts.get(record.CHROM, 0) + np.array(
                    [single & called, called]
                )

    def on_x(self, species: Species, path: str) -> Array | None:
        if others := [
            name for name in self._counts if species.code(name) not in AFTER_THE_AUTOSOMES
        ]:
            log.warning(
                f"{path}: some samples are haploid on {first_few(others)}, which is taken for an "
                f"autosome. If it is a sex chromosome, its calls stand for sex: name it X, or "
                f"leave it out with --chr."
            )
        own = [counts for name, counts in self._counts.items() if species.code(name) == "X"]
        if not own:
            return None
        single, called = np.sum(own, axis=0)
        return np.where(called > 0, single > called / 2, np.nan)


def _require_whole(path: str) -> None:
    """htslib reads a file that was cut at the end of a block without complaint."""
    with require_file(path).open("rb") as file:
        if file.read(14)[:4] == _BGZF_START:
            file.seek(-len(_BGZF_END), 2)
            if file.read() != _BGZF_END:
                raise DataError(f"{path} is truncated: it lacks its end marker. Copy it again.")


def _survey(path: str) -> tuple[list[str], int | None]:
    """The contigs of a text VCF and its number of records, each as wide as the header.

    On a contig that the header does not declare, cyvcf2 overlooks a faulty line, and crashes.
    """
    with open(path, "rb") as file:
        opener: Any = gzip.open if file.read(2) == _BGZF_START[:2] else open
    contigs, tabs, records, may_lead = dict[bytes, None](), 0, 0, False
    with opener(path, "rb") as lines:
        if lines.peek(3)[:3] == b"BCF":
            return [], None
        if marked_encoding(lines.peek(4)):
            raise DataError(
                f"{path} starts with a byte-order mark, which a VCF file must not have. Save it "
                f"as UTF-8 without one."
            )
        for number, line in enumerate(lines, 1):
            contig = line[: line.find(b"\t")]
            if number == 1:
                may_lead = line.rstrip() >= b"##fileformat=VCFv4.4"
            elif may_lead and line[:1] != b"#" and _LEADING_PHASE.search(line):
                raise DataError(
                    f"{path}, line {number}: a call starts with | or /, as VCF 4.4 allows but "
                    f"cyvcf2 cannot read. Remove those marks: sed -E 's,\\t[|/],\\t,g'."
                )
            if line.startswith(b"#") and not records:
                tabs = line.count(b"\t")
            elif line.count(b"\t") == tabs and b"\0" not in line and _CONTIG.fullmatch(contig):
                contigs[contig], records = None, records + 1
            elif not line.isspace() or not all(rest.isspace() for rest in lines):
                raise DataError(
                    f"{path}, line {number}: not a record of {tabs + 1} fields with tabs between "
                    f"them. Check that it is a VCF file, and complete."
                )
    return [contig.decode() for contig in contigs], records


def _record_copies(
    record: Any, sites: SiteList, path: str, options: DataOptions, notes: Counter[str]
) -> Iterator[Array]:
    site = Site(
        record.ID or ".",
        record.CHROM,
        str(record.POS),
        record.REF,
        record.ALT,
        has_passed(record.FILTERS),
        bool(record.INFO.get("PR")),
    )
    where = f"The site at {site.chromosome}:{site.position} of {path}"
    has_dosages = "DS" in record.FORMAT or ("GP" in record.FORMAT and len(site.alternates) == 1)
    for allele in sites.add(site):
        if "GT" in record.FORMAT and not (has_dosages and options.dosages):
            notes["ignored" if has_dosages else "calls"] += 1
            copies = record.genotype.array()[:, :-1]
            if copies.max() > max(len(site.alternates), 1):
                raise DataError(
                    f"{where} has a call of allele {copies.max()}, but lists only "
                    f"{counted(len(site.alternates), 'alternate allele')}. Write the file again."
                )
            yield _count_allele(copies, allele, where, options, notes)
        elif has_dosages:
            notes["dosages"] += 1
            yield _dosages(record, allele, where)
        else:
            raise DataError(f"{where} has none of GT, DS and GP. Use a file with genotypes.")


def _count_allele(
    copies: Array, allele: int, where: str, options: DataOptions, notes: Counter[str]
) -> Array:
    """From allele numbers [sample, copy]. A haploid call counts twice, as in PLINK."""
    if (copies[:, 2:] != _NO_SECOND_COPY).any():
        raise DataError(f"{where} has calls of more than two alleles. Only diploids are supported.")
    first = copies[:, 0]
    second = first if copies.shape[1] == 1 else copies[:, 1]
    second = np.where(second == _NO_SECOND_COPY, first, second)
    uncalled = (first <= _UNCALLED).astype(int) + (second <= _UNCALLED)
    halves = int((uncalled == 1).sum())
    if halves and options.half_calls == "error":
        raise DataError(f"{where} has a half call. Use --half-calls missing or reference.")
    notes["half"] += halves
    missing = uncalled >= (2 if options.half_calls == "reference" else 1)
    return np.where(missing, np.nan, (first == allele).astype(int) + (second == allele))


def _dosages(record: Any, allele: int, where: str) -> Array:
    field = "DS" if "DS" in record.FORMAT else "GP"
    values = record.format(field)
    if values.ndim != 2 or values.dtype.kind not in "fi":
        raise DataError(f"{where} has {field}, which the header does not declare as a number.")
    values = np.where((values == _UNCALLED) | (values < -1e9), np.nan, values)
    dosages = values[:, allele - 1] if field == "DS" else _expected_copies(values, where)
    if len(wrong := dosages[np.abs(dosages - 1) > 1 + _DOSAGE_ROUNDING]):
        raise DataError(
            f"{where} has a dosage of {wrong[0]:g}, outside 0 to 2. Check its {field} field."
        )
    if "GT" in record.FORMAT and np.nanmax(dosages[single := _haploid(record)], initial=0) <= 1:
        dosages = np.where(single, 2 * dosages, dosages)
    return dosages.clip(0, 2)


def _haploid(record: Any) -> Array:
    copies = record.genotype.array()[:, :-1]
    single = (copies[:, -1] == _NO_SECOND_COPY) | (copies.shape[1] == 1)
    return single & (copies[:, 0] > _UNCALLED)


def _expected_copies(chances: Array, where: str) -> Array:
    """From the probabilities of each genotype. Where all are zero, nothing is known."""
    chances = np.c_[chances, np.full(len(chances), np.nan)]
    total = np.nansum(chances, axis=1)
    if (np.abs(total[total != 0] - 1) > 0.1).any():
        raise DataError(f"{where} has GP values that do not sum to 1. They must be probabilities.")
    return (chances[:, 1] + 2 * np.nan_to_num(chances[:, 2])) / np.where(total, total, np.nan)
