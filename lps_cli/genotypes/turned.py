"""SNPs whose file counts neither allele, made to count the minor one."""

from dataclasses import dataclass, replace

import numpy as np

from lps_cli.genotypes.calls import CallSource, Genotypes
from lps_cli.runtime.bits import Array


@dataclass(frozen=True)
class _Turned(CallSource):
    source: CallSource
    turned: Array  # [variant]

    def __post_init__(self) -> None:
        vars(self).update(samples=self.source.samples, has_dosages=self.source.has_dosages)

    def dosages(self, variants: Array, samples: Array | None) -> Array:
        found = self.source.dosages(variants, samples)
        return np.where(self.turned[variants, None], 2 - found, found)


def letters_as_minor(snps: Genotypes) -> Genotypes:
    variants = snps.variants
    if not variants.from_letters.any():
        return snps
    excess = np.concatenate([np.nansum(snps.dosages(each) - 1, axis=1) for each in snps.blocks()])
    own, turned = variants.from_letters & (excess > 0), np.zeros(snps.rows.max() + 1, bool)
    turned[snps.rows[own]] = True
    alleles = variants.allele, variants.other_allele
    allele, other = np.where(own, alleles[::-1], alleles)
    variants = replace(variants, allele=allele, other_allele=other)
    return replace(snps, variants=variants, source=_Turned(snps.source, turned))
