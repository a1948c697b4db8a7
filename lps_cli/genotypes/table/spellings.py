"""The ways in which tables spell a genotype. Each function sees a column's distinct texts."""

import functools
import re
from typing import NamedTuple

import numpy as np

from lps_cli.runtime.bits import Array
from lps_cli.tables.cells import is_missing

Texts = tuple[str, ...]

_ALLELE = r"[ACGTID]+|INS|DEL|\d|[B.N-]"
ALLELE = re.compile(_ALLELE, re.IGNORECASE)
PAIR = re.compile(
    rf"({_ALLELE})\s*[/| ]\s*({_ALLELE})|([ACGTIDB0N-])([ACGTIDB0N-])|([ACGT])[:_]([ACGT])",
    re.IGNORECASE,
)
_UNCALLED = frozenset(".-N")
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_IUPAC |= {base: base * 2 for base in "ACGT"}
_CROSS = {"A": "AA", "H": "AB", "B": "BB"}  # as R/qtl has them


class Reading(NamedTuple):
    alleles: list[str]  # sorted
    copies: Array  # of the last allele, for each text; -1 for no call


def is_no_call(text: str, na: Texts) -> bool:
    return is_missing(text, na) or text in ("0", "00", "-9", "-", "??")


def is_failed(text: str, na: Texts) -> bool:
    """In a column that is known to be a SNP, N and half calls are no calls either."""
    pair = PAIR.fullmatch(text.upper())
    alleles = pair.groups() if pair else [text.upper()]
    return is_no_call(text, na) or text == "?" or not _UNCALLED.isdisjoint(alleles)


@functools.lru_cache(maxsize=4096)
def plain_counts(texts: Texts, na: Texts) -> Array | None:
    """The usual SNP column, of 0, 1 and 2."""
    counts = {"0": 0, "1": 1, "2": 2}
    if all(text in counts or is_missing(text, na) for text in texts):
        return np.array([-1 if is_missing(text, na) else counts[text] for text in texts], np.int8)
    return None


@functools.lru_cache(maxsize=4096)
def as_pairs(texts: Texts, na: Texts) -> Texts | None:
    """One letter a call, written out as two; None unless every text is such a letter."""
    letters = [
        "" if is_no_call(text, na) or text in ("N", "n", "?") else text.upper() for text in texts
    ]
    for code in (_IUPAC, _CROSS):
        if any(letters) and code.keys() >= set(letters) - {""}:
            return tuple(code.get(letter, "") for letter in letters)
    return None


@functools.lru_cache(maxsize=4096)
def _split(texts: Texts, na: Texts) -> list[tuple[str, ...]] | None:
    """Each text's two alleles, or none for no call."""
    pairs: list[tuple[str, ...]] = []
    for text in texts:
        if is_no_call(text, na):
            pairs.append(())
        elif match := PAIR.fullmatch(text):
            pairs.append(tuple(allele for allele in match.groups() if allele))
        else:
            return None
    # AA, Aa and aa differ by case alone; otherwise case means nothing.
    letters = {allele.upper() for pair in pairs for allele in pair} - _UNCALLED - {"0"}
    if len(letters) == 1 and any(
        len(set(pair)) == 2 and len({*map(str.upper, pair)}) == 1 for pair in pairs
    ):
        return pairs
    return [tuple(allele.upper() for allele in pair) for pair in pairs]


@functools.lru_cache(maxsize=4096)
def read_pairs(texts: Texts, na: Texts, deletion: bool = False) -> Reading | None:
    """None unless all are pairs. With `deletion`, a dash is an allele."""
    pairs = _split(texts, na)
    if pairs is None:
        return None
    numbered = all(allele.isdigit() or allele in _UNCALLED for pair in pairs for allele in pair)
    if numbered and not deletion and not any("/" in text or "|" in text for text in texts):
        return None
    uncalled = _UNCALLED if numbered else _UNCALLED | {"0"}
    if deletion:
        uncalled -= {"-"}
        if any("/" in text for text in texts):  # beside A/-, a bare -- is a failed call
            pairs = [() if text == "--" else pair for text, pair in zip(texts, pairs, strict=True)]
    pairs = [() if uncalled.intersection(pair) else pair for pair in pairs]
    alleles = sorted({allele for pair in pairs for allele in pair})
    if numbered and set(alleles) <= {"0", "1"}:
        alleles = ["0", "1"]
    if not alleles:
        return None
    copies = [pair.count(alleles[-1]) if pair else -1 for pair in pairs]
    return Reading(alleles, np.array(copies, np.int8))


class Dashes(NamedTuple):
    """Where a column of pairs has a dash for an allele."""

    beside: frozenset[str]  # the column's other alleles
    half: bool  # as in A/-
    whole: bool  # as in -/-


@functools.lru_cache(maxsize=4096)
def dashes(texts: Texts, na: Texts) -> Dashes | None:
    pairs = _split(texts, na) or []
    counts = {pair.count("-") for pair in pairs}
    others = frozenset(a for pair in pairs for a in pair if a.isalpha()) - _UNCALLED
    return Dashes(others, 1 in counts, 2 in counts) if counts - {0} and others else None
