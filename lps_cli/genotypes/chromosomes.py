"""What a chromosome's name or number means, which depends on the species."""

import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from lps_cli.errors import DataError, UsageError, first_few
from lps_cli.messages import log
from lps_cli.runtime.bits import Array

HUMAN_AUTOSOMES, MOST_AUTOSOMES = 22, 95
AFTER_THE_AUTOSOMES = ("X", "Y", "XY", "MT")  # in the order in which PLINK numbers them
NOT_DIPLOID = ("X", "Y", "MT")
_SYNONYMS = {"PAR1": "XY", "PAR2": "XY", "M": "MT", "0X": "X", "0Y": "Y", "0M": "MT"}
# RefSeq's and GenBank's accessions, of humans and mice, without their versions.
_SYNONYMS |= {f"NC_{number:06}": str(number) for number in range(1, 23)}
_SYNONYMS |= {f"CM{662 + number:06}": str(number) for number in range(1, 23)}
_SYNONYMS |= dict.fromkeys(("NC_000023", "CM000685", "NC_060947", "NC_000086", "CM001013"), "X")
_SYNONYMS |= dict.fromkeys(("NC_000024", "CM000686", "NC_060948", "NC_000087", "CM001014"), "Y")
_SYNONYMS |= dict.fromkeys(("NC_012920", "NC_001807", "J01415", "NC_005089"), "MT")
_PART_OF_X_OR_Y = re.compile(r"([XY])_\w+_(ALT|RANDOM|FIX)")  # such as chrX_KI270880v1_alt
_DECLARATION = re.compile(
    r"^##chrSet=<.*(?:autosomePairCt|haploidAutosomeCt)=(\d{1,4})", re.MULTILINE
)


class Species(NamedTuple):
    autosomes: int | None = HUMAN_AUTOSOMES  # None if unknown: every number is then an autosome

    def code(self, name: str) -> str:
        """One spelling for each chromosome: 7 for chr07, and in humans X for 23."""
        code = name.upper().removeprefix("CHR")
        if not (code.isdecimal() and len(code) < 10):
            part = _PART_OF_X_OR_Y.fullmatch(code)
            return part[1] if part else _SYNONYMS.get(code.partition(".")[0], code)
        past = 0 if self.autosomes is None else int(code) - self.autosomes
        return AFTER_THE_AUTOSOMES[past - 1] if 1 <= past <= 4 else str(int(code))

    def on(self, chromosomes: Array, codes: Collection[str]) -> Array:
        """Whether each variant is on one of some chromosomes."""
        names = {name for name in set(chromosomes) if self.code(name) in codes}
        if not names:
            return np.zeros(len(chromosomes), bool)
        return np.array([name in names for name in chromosomes], bool)

    def listed(self, parts: Sequence[str], present: Collection[str]) -> dict[str, set[str]]:
        """The chromosomes of each part of --chr. A contig must be among those `present`."""
        order = [*map(str, range((self.autosomes or MOST_AUTOSOMES) + 1)), *AFTER_THE_AUTOSOMES]
        found = {}
        for part in parts:
            ends = [self.code(end.strip()) for end in part.replace("–", "-").split("-")]
            if self.code(part) in present or self.code(part) in order:
                found[part] = {self.code(part)}
            elif len(ends) == 2 and set(ends) <= set(order):
                found[part] = set(order[order.index(ends[0]) : order.index(ends[1]) + 1])
                if not found[part]:
                    raise UsageError(f"--chr {part} runs backwards. Put the lower one first.")
            else:
                raise UsageError(
                    f"--chr: '{part}' is neither a chromosome of this species, nor a range such as "
                    f"1-22, nor a contig of the study. Write them as in --chr 1-5,X; --chr-set "
                    f"gives another species."
                )
        return found


class Place(NamedTuple):
    chromosome: str
    position: float  # in kilobases, or on a genetic map in centimorgans

    def distance(self, other: "Place") -> float:
        return (
            abs(self.position - other.position) if self.chromosome == other.chromosome else math.inf
        )


def is_on_a_map(position: str) -> bool:
    """Centimorgans are written with a point, and base pairs without."""
    return "." in position


def place_of(chromosome: str, position: str) -> Place | None:
    """PLINK writes 0 for an unknown chromosome or position."""
    if chromosome.casefold().removeprefix("chr") in ("", "0", "un", "na", ".") or position in (
        "",
        "0",
    ):
        return None
    return Place(chromosome, float(position) / (1 if is_on_a_map(position) else 1000))


def declared_autosomes(header: str) -> int | None:
    """PLINK 2 names any species but the human one in the header of a .pvar or VCF file."""
    match = _DECLARATION.search(header)
    return int(match[1]) if match else None


def species_of(chromosomes: Array, declared: int | None, chr_set: int | None) -> Species:
    """By --chr-set, or the file's header, or else human unless the chromosomes show otherwise."""
    codes = {Species(None).code(name) for name in set(chromosomes)}
    numbers = sorted(int(code) for code in codes if code.isdecimal() and len(code) < 3)
    highest = max(numbers, default=0)
    if chr_set and declared and chr_set != declared:
        log.warning(f"The file declares {declared} autosomes; --chr-set {chr_set} is used instead.")
    if autosomes := chr_set or declared:
        if beyond := [number for number in numbers if number > autosomes + 4]:
            raise DataError(
                f"The study has chromosome {first_few(beyond)}, which a species of {autosomes} "
                f"autosomes has not. Check --chr-set."
            )
        if not chr_set:
            log.info(f"The file declares a species of {autosomes} autosomes.")
        return Species(autosomes)
    if highest > HUMAN_AUTOSOMES + 4:
        sign = f"chromosomes numbered up to {highest}"
    elif {"23", "X"} <= codes:
        sign = "both a chromosome 23 and an X"
    else:
        return Species()
    log.warning(
        f"The study has {sign}, so it is not taken for human, and every numbered chromosome counts "
        f"as an autosome. If X, Y or MT have numbers, give the number of autosomes with --chr-set."
    )
    return Species(None)
