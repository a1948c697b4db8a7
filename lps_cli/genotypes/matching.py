"""A model's SNP among those of another cohort, where its name and counted allele may differ."""

from collections.abc import Mapping
from typing import NamedTuple

from lps_cli.errors import DataError, counted, first_few
from lps_cli.genotypes.calls import rounded
from lps_cli.messages import log
from lps_cli.runtime.bits import Array

_AMBIGUOUS = ({"A", "T"}, {"C", "G"})


class SavedSnp(NamedTuple):
    """What a model keeps of a SNP."""

    column: str
    chromosome: str
    position: str
    allele: str
    other_allele: str
    reference: str


class SnpColumn(NamedTuple):
    """A variant of the cohort that has the name or the place that was asked for."""

    name: str
    copies: Array  # of `allele`, or its dosages; NaN for no call
    allele: str
    other_allele: str  # joined by / if there are several
    named: int = 2  # it has the name; 1 if its file repeats that name; 0 if it has another
    placed: bool | None = None  # whether it lies there; None if either place is unknown
    reference: str = ""  # the allele of the reference genome, where the file tells
    unnamed: bool = False  # its file counts an allele that it says it does not know
    derived: bool = False  # it counts the reference allele of a site of several alternate ones
    carriers: Mapping[str, int] = {}  # of each alternate allele of such a site


def is_indel(allele: str, other: str) -> bool:
    """Whether the two are written as VCF writes an insertion or a deletion: C and CA."""
    shorter, longer = sorted((allele, other.partition("/")[0]), key=len)
    return 0 < len(shorter) < len(longer) and longer.startswith(shorter)


class Match(NamedTuple):
    variable: SavedSnp
    snp: SnpColumn
    swapped: bool  # the cohort counts the other allele
    agreement: int  # how many named alleles bear that out

    @property
    def copies(self) -> Array:
        return 2 - self.snp.copies if self.swapped else self.snp.copies

    @property
    def calls(self) -> Array:
        """Best guesses, which are the file's whichever allele is counted."""
        calls = rounded(self.snp.copies)
        return 2 - calls if self.swapped else calls


def find_snp(variable: SavedSnp, found: list[SnpColumn]) -> Match | None:
    """By its name, or else by its place, among those whose alleles it could have."""
    matches = [_oriented(variable, snp) for snp in found]
    possible = [each for each in matches if each.agreement >= (0 if each.snp.named else 1)]
    alike = [each for each in possible if not _is_other_indel(each)]
    if found and not alike:
        raise _mismatch(possible[0]) if possible else _other_alleles(variable, found)

    def rank(match: Match) -> tuple[int, bool, int, bool]:
        return match.snp.named, match.snp.placed is True, match.agreement, not match.snp.derived

    best = [each for each in alike if rank(each) == max(map(rank, alike))]
    if len(best) > 1:
        raise DataError(
            f"More than one variant could be the model's '{variable.column}': "
            f"{first_few(each.snp.name for each in best)}. Keep the right one."
        )
    if best and best[0].snp.unnamed:
        raise DataError(
            f"The data count the copies of an unknown allele of '{variable.column}', as PLINK does "
            f"when it sees only one, so either homozygote would look the same. Give the fileset "
            f"itself, or export it with --recode A include-alt."
        )
    return best[0] if best else None


def _oriented(variable: SavedSnp, snp: SnpColumn) -> Match:
    wanted, given = (variable.allele, variable.other_allele), (snp.allele, snp.other_allele)
    if not any(wanted) or not any(given):
        return Match(variable, snp, False, 0)
    same = _agreement(wanted, given)
    # With several other alleles, their copies are not those of any one of them.
    swapped = -1 if "/" in snp.other_allele else _agreement(wanted, given[::-1])
    return Match(variable, snp, swapped > same, max(same, swapped))


def _agreement(wanted: tuple[str, str], given: tuple[str, str]) -> int:
    """How many named alleles match, place by place; -1 if the two cannot be the same SNP."""
    fold = str.upper if wanted[0].upper() != wanted[1].upper() else str  # A and a differ by case
    left, right = ([set(fold(each).split("/")) - {""} for each in pair] for pair in (wanted, given))
    named = [bool(a & b) for a, b in zip(left, right, strict=True) if a and b]
    crossed = left[0] & right[1] or left[1] & right[0]
    return sum(named) if all(named) and not crossed else -1


def _is_other_indel(match: Match) -> bool:
    """C to CA and CA to C have the same two alleles. Only the reference tells them apart."""
    own, other = match.variable.reference, match.snp.reference
    return bool(own and other) and own.upper() != other.upper()


def _mismatch(match: Match) -> DataError:
    return DataError(
        f"'{match.variable.column}' has the reference allele {match.variable.reference} in the "
        f"model and {match.snp.reference} in the data, so one is an insertion and the other a "
        f"deletion. Give data that hold the model's variant."
    )


def _other_alleles(variable: SavedSnp, found: list[SnpColumn]) -> DataError:
    snp = max(found, key=lambda each: each.named)
    given, wanted = ("/".join(filter(None, (e.allele, e.other_allele))) for e in (snp, variable))
    which = (
        f"'{variable.column}'" if snp.named else f"At the place of '{variable.column}', {snp.name}"
    )
    return DataError(
        f"{which} has the alleles {given}, but the model has {wanted}. Put both on one strand and "
        f"genome build, for example with plink --flip."
    )


def report_matches(matches: list[Match]) -> None:
    """Says wherever a match rests on more than a name and two alleles."""
    moved = [each.variable.column for each in matches if each.snp.placed is False]
    renamed = [
        f"{m.variable.column} as {m.snp.name}" for m in matches if m.snp.name != m.variable.column
    ]
    by_place = [each.variable.column for each in matches if not each.snp.named]
    if moved and by_place:
        raise DataError(
            f"{first_few(by_place)} could be found only by position, but {first_few(moved)} lie "
            f"elsewhere than in the model, as on another genome build. Give the variants the "
            f"model's names, or its positions."
        )
    if moved:
        log.warning(
            f"{first_few(moved)}: matched by name, though at another position than in the model. "
            f"That is right if only the genome build differs."
        )
    if renamed:
        log.info(f"Matched by position and alleles, which needs one build: {first_few(renamed)}.")
    for match in matches:
        _report_alleles(match)
    if both := [
        m.variable.column
        for m in matches
        if {m.variable.allele, m.variable.other_allele} in _AMBIGUOUS
    ]:
        log.warning(
            f"{first_few(both)}: A/T and C/G SNPs look the same from either strand. Check that "
            f"these data are on the same strand as the model's."
        )
    indels = [m for m in matches if is_indel(m.variable.allele, m.variable.other_allele)]
    if unsure := [
        m.variable.column for m in indels if not (m.variable.reference and m.snp.reference)
    ]:
        log.warning(
            f"{first_few(unsure)}: an insertion and a deletion at one place have the same two "
            f"alleles, and only VCF files tell which is the reference. Check that these data hold "
            f"the model's variant."
        )


def _report_alleles(match: Match) -> None:
    variable, snp = match.variable, match.snp
    wanted, given = variable.allele or variable.other_allele, snp.allele or snp.other_allele
    if bool(wanted) != bool(given):
        log.warning(
            f"'{variable.column}' has named alleles only in the {'model' if wanted else 'data'}. "
            f"Its counts are taken as they stand."
        )
    elif wanted and match.agreement == 0:
        log.warning(
            f"'{variable.column}' counts {wanted} in the model and {given} in the data, and "
            f"neither names its second allele. They are taken for the two alleles of one strand. "
            f"Check that they are."
        )
    seen = {variable.allele, *variable.other_allele.split("/")}
    for allele, carriers in snp.carriers.items():
        if carriers and allele not in seen:
            log.warning(
                f"'{variable.column}': the allele {allele}, which the model never saw, is carried "
                f"by {counted(carriers, 'sample')}. Only their copies of {wanted} count."
            )
