"""The exact test of Hardy–Weinberg proportions (Wigginton, Cutler and Abecasis 2005)."""

import numpy as np

from lps_cli.runtime.bits import Array
from lps_cli.runtime.jit import kernel

_TIE = 1 + 1e-9  # rounding must not part tables that are equally likely
_NEGLIGIBLE, _OVERWHELMING = 1e-13, 1e290


@kernel
def exact_p(counts: Array) -> Array:
    """For genotype counts [SNP, copies], the chance of a table that is no likelier.

    With the allele counts fixed, turning one homozygote of each kind, of a and b, into two more
    than h heterozygotes multiplies the chance by 4ab / ((h + 1)(h + 2)). The walk starts from the
    observed table, with weight 1, and goes both ways until the weights vanish.
    """
    p = np.empty(len(counts))
    for snp in range(len(counts)):
        tail = total = 1.0
        for step in (1.0, -1.0):
            a, h, b = float(counts[snp, 0]), float(counts[snp, 1]), float(counts[snp, 2])
            weight = 1.0
            while _NEGLIGIBLE < weight < _OVERWHELMING:
                if step > 0:
                    weight *= 4 * a * b / ((h + 1) * (h + 2))
                else:
                    weight *= h * (h - 1) / (4 * (a + 1) * (b + 1))
                a, h, b = a - step, h + 2 * step, b - step
                tail += weight * (weight <= _TIE)
                total += weight
        p[snp] = tail / total if total < _OVERWHELMING else 0.0
    return p
