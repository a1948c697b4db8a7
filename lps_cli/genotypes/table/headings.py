"""What the headings of a table say about its SNPs."""

import re
from collections.abc import Sequence

from lps_cli.messages import log
from lps_cli.tables.table import Table

RAW_HEADER = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_RAW_NAME = re.compile(r"(?P<name>.+)_(?P<allele>[^_()]+)(?:\(/(?P<other>[^()]+)\))?")
_NAME_WITH_ALLELE = re.compile(r"(?P<name>.*\d.*)_(?P<allele>[ACGT]+)(?:\(/(?P<other>[ACGT]+)\))?")
_VARIANT_NAME = re.compile(r"(rs|snp|ax-|kgp|exm)[-_]?\d+.*|(chr)?\w{1,2}:\d+.*", re.IGNORECASE)
_STEM = re.compile(r"(\D+)\d")
_HALF = re.compile(
    r"(?P<base>.+?)(?P<mark>[-._ :]+(?:a|al|allele)?[-._ ]?|allele|(?<=\d)(?=[abc]))"
    r"(?P<half>[123abc])",
    re.IGNORECASE,
)
_USUAL_FACTORS = re.compile(
    r"(?<![a-z])(sex|gender|smok[a-z]*|alcohol|drink[a-z]*|educ[a-z]*|stage|grade|race|ethnic[a-z]*"
    r"|site|batch|cent(re|er)|group|cohort|parity|diet|exercise|activity|income|age|treatment)"
    r"(?![a-z])",
    re.IGNORECASE,
)


def is_raw(table: Table) -> bool:
    return [name.lstrip("#") for name in table.names[:6]] == RAW_HEADER


def tidy_raw(table: Table) -> Table:
    """A PLINK .raw table without its dominance columns, and with unique names."""
    places = [at for at, name in enumerate(table.names) if not name.endswith("_HET")]
    if len(places) < len(table.names):
        log.info(f"{table.source}: left out the _HET columns, which are not SNPs.")
    names, seen = [], set()
    for place in places:
        name = table.names[place]
        if name in seen:
            stem, _, allele = name.rpartition("_")
            name = f"{stem}#{place - 5}_{allele}"
        seen.add(name)
        names.append(name)
    return table.renamed(names, places)


def parse_heading(heading: str, raw: bool) -> tuple[str, str, str]:
    """The SNP, the counted allele and the other: PLINK heads a column `rs1_A` or `rs1_A(/G)`."""
    match = (_RAW_NAME if raw else _NAME_WITH_ALLELE).fullmatch(heading)
    if match is None:
        return heading, "", ""
    allele, other = ("" if each in (None, "0", ".") else each for each in match.group(2, 3))
    return match["name"], allele, other


def is_variant_name(heading: str) -> bool:
    return _VARIANT_NAME.fullmatch(heading) is not None


def names_an_allele(heading: str) -> bool:
    return re.search(r"_[ACGT]+(\(/[ACGT]+\))?$", heading) is not None


def is_one_allele(heading: str) -> bool:
    return re.search(r"([-._ ]al?|allele)[-._ ]?[12]$", heading, re.IGNORECASE) is not None


def is_factor_name(heading: str) -> bool:
    return _USUAL_FACTORS.search(heading) is not None and not is_variant_name(heading)


def stem(heading: str) -> str:
    """What the columns of a series share: `m` for m1, m2 and m3."""
    match = _STEM.match(heading)
    return match[1] if match else ""


def paired_headings(headings: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Those that could be the two alleles of a SNP: rs1.a1 and rs1.a2, or rs1 and rs1.1."""
    series: dict[tuple[str, str], dict[str, str]] = {}
    for match in filter(None, map(_HALF.fullmatch, headings)):
        series.setdefault((match["base"], match["mark"]), {})[match["half"].lower()] = match[0]
    known, pairs = set(headings), {}
    for (base, _), halves in series.items():
        if sorted(halves) in (["1", "2"], ["a", "b"]) and base not in known:
            first, second = halves.values()
            pairs[base] = first, second
        elif list(halves) == ["1"] and base in known:
            pairs[base] = base, halves["1"]
    return pairs
