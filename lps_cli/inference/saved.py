"""A finding in terms of named variables, so that another cohort can test exactly it."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lps_cli.coding.variable import Variable
from lps_cli.runtime.bits import Array
from lps_cli.study.outcome import OutcomeCoding
from lps_cli.tables.cells import Column

# A value for each level of a member, by its key; or None for its dosage or measurement as it is.
Code = dict[str, float] | None


def level_keys(variables: Sequence[Variable], column: Column) -> tuple[list[str], Array]:
    """The keys that occur, and each sample's place among them, or −1. A SNP's key is the copies
    of its allele, and a factor's has a 0 or 1 for each of its variables."""
    known = ~column.missing
    rows = [np.floor(column.values + 0.5)]
    rows = rows if variables[0].kind == "snp" else [each.evaluate(column) for each in variables]
    kinds, places = np.unique(np.array(rows)[:, known].astype(int), axis=1, return_inverse=True)
    level = np.full(len(known), -1)
    level[known] = places.ravel()
    return ["".join(map(str, kind)) for kind in kinds.T], level


class SavedFinding(NamedTuple):
    """Its effect is Σ coefficient × the product of one code for each member."""

    name: str
    form: str
    members: list[list[Variable]]  # a SNP's one variable, or those that give a factor's levels
    terms: list[tuple[float, list[Code]]]  # none for a factor's whole main effect
    is_single: bool  # it has one coefficient, and no table of them

    def codes(self, columns: Mapping[str, Column]) -> list[Array]:
        """For each term, [member, sample]."""
        own = [columns[variables[0].column] for variables in self.members]
        levels = [*itertools.starmap(level_keys, zip(self.members, own, strict=True))]

        def values(member: int, code: Code) -> Array:
            keys, level = levels[member]
            if code is None:
                return own[member].values
            return np.array([*(code.get(key, np.nan) for key in keys), np.nan])[level]

        return [np.array([*itertools.starmap(values, enumerate(each))]) for _, each in self.terms]

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "form": self.form,
            "members": [[v.to_json() | v.checks_to_json() for v in each] for each in self.members],
            "terms": [{"coefficient": value, "codes": codes} for value, codes in self.terms],
            "single": self.is_single,
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "SavedFinding":
        members = [[Variable.from_json(v) for v in each] for each in fields["members"]]
        terms = [
            (float(each["coefficient"]), [*map(_code, each["codes"])]) for each in fields["terms"]
        ]
        is_whole = all(members) and all(len(codes) == len(members) for _, codes in terms)
        if not is_whole or not 0 < len(members) <= 3 or (not terms and len(members) > 1):
            raise ValueError(f"the finding {fields['name']!r} is incomplete")
        return cls(str(fields["name"]), str(fields["form"]), members, terms, bool(fields["single"]))


def _code(given: Any) -> Code:
    return None if given is None else {str(key): float(value) for key, value in given.items()}


class SavedFindings(NamedTuple):
    outcome: OutcomeCoding
    covariates: list[str]  # those of the first cohort
    na: tuple[str, ...]  # its codes for missing values
    findings: list[SavedFinding]
