"""The records of a VCF or .pvar file, which may have several alternate alleles."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lps_cli import exclusions
from lps_cli.errors import DataError, NoVariants, counted, first_few
from lps_cli.genotypes.calls import Variants
from lps_cli.messages import log
from lps_cli.options import DataOptions


class Site(NamedTuple):
    name: str
    chromosome: str
    position: str
    reference: str
    alternates: list[str]
    passed: bool = True  # its FILTER is PASS, or says nothing
    provisional: bool = True  # its reference allele may be a guess, as in files from PLINK

    @property
    def label(self) -> str:
        return f"{self.chromosome}:{self.position}" if self.name == "." else self.name


def has_passed(filters: Collection[str]) -> bool:
    """Imputation servers add labels, as in PASS;GENOTYPED."""
    return "PASS" in filters or set(filters) <= {"."}


class SiteList:
    """Turns sites into variants, by the user's choice for multiallelic ones."""

    def __init__(self, source: str, options: DataOptions) -> None:
        self._source, self._policy = source, options.multiallelic
        self._pass_only, self._failed = options.pass_only, list[str]()
        self._rows: list[tuple[str, str, str, str, str]] = []
        self._multiallelic, self._told = 0, list[bool]()

    def add(self, site: Site) -> list[int]:
        """The alleles, numbered from 1, that become variants: each against all the others."""
        if not site.passed and self._pass_only:
            self._failed.append(site.name)
            exclusions.note("variant", [site.label], "by --pass-only")
            return []
        if len(site.alternates) > 1:
            self._multiallelic += 1
            if self._policy == "error":
                raise DataError(
                    f"{self._source}: the site at {site.chromosome}:{site.position} has several "
                    f"alternate alleles. Use --multiallelic skip or split."
                )
            if self._policy == "skip":
                exclusions.note("variant", [site.label], "by --multiallelic skip")
                return []
        if not site.passed:
            self._failed.append(site.label)
        alleles = [site.reference, *(site.alternates or ["."])]
        for place, allele in enumerate(alleles[1:], 1):
            others = "/".join(alleles[:place] + alleles[place + 1 :])
            known = ("" if each == "." else each for each in (allele, others))
            self._rows.append((site.name, site.chromosome, site.position, next(known), next(known)))
            self._told.append(not site.provisional)
        return list(range(1, len(alleles)))

    def variants(self) -> Variants:
        sites = counted(self._multiallelic, "multiallelic site")
        if self._multiallelic and self._policy == "skip":
            log.warning(f"{self._source}: left out {sites}. --multiallelic split would use them.")
        elif self._multiallelic:
            log.info(f"{self._source}: split {sites} into one variant for each alternate allele.")
        failed = counted(len(self._failed), "site")
        if self._pass_only:
            log.info(f"{self._source}: left out {failed} by --pass-only.")
        elif self._failed:
            log.warning(
                f"{self._source}: kept {failed} whose FILTER is not PASS "
                f"({first_few(self._failed, 3)}). --pass-only leaves such sites out."
            )
        if not self._rows:
            raise NoVariants(f"{self._source} holds no usable variants. Check that it is complete.")
        variants = Variants.of(self._source, *zip(*self._rows, strict=True))
        return replace(variants, from_reference=np.array(self._told))
