"""The definition of a variable, which is all that is needed to compute it for a new sample."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from lps_cli.errors import DataError
from lps_cli.genotypes.matching import SavedSnp
from lps_cli.runtime.bits import Array
from lps_cli.tables.cells import Column, fold, number_text, to_number

Test = tuple[str, float | str]

_COMPARE = {
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
    "<=": operator.le,
    "<": operator.lt,
}
_OPPOSITE = {"=": "!=", ">=": "<", ">": "<=", "<=": ">", "<": ">="}
MIRRORED = {"=": "=", ">=": "<=", ">": "<", "<=": ">=", "<": ">"}


class Variable(NamedTuple):
    """(x − centre) / scale, where x is 1 if all tests hold, or without tests the column's value."""

    name: str
    column: str
    kind: str  # snp, binary, categorical, cut or numeric
    tests: tuple[Test, ...] = ()
    negated: bool = False
    fill: float | str | None = None  # the value of a sample that has none
    centre: float = 0.0
    scale: float = 1.0
    allele: str = ""  # a SNP's value is its number of copies of this allele
    other_allele: str = ""
    chromosome: str = ""
    position: str = ""
    levels: tuple[str, ...] = ()  # the labels that the study had
    values: tuple[float, ...] = ()  # or its numbers, if they were few
    span: tuple[float, ...] = ()  # or else the lowest and the highest
    reference: str = ""  # the reference allele of an insertion or deletion, if its file told

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Variable":
        """From fields that have been through JSON, which has no tuples."""
        tests = tuple((operation, value) for operation, value in fields.get("tests", ()))
        lists = {name: tuple(fields.get(name, ())) for name in ("levels", "values", "span")}
        return cls(**{**fields, "tests": tests, **lists})

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Variable":
        """The same for a file that a user may have edited."""
        variable = cls.restored(fields)
        if not variable._is_well_formed():
            raise ValueError(f"the definition of {fields['name']!r} is wrong")
        return variable

    def _is_well_formed(self) -> bool:
        texts = (
            self.name,
            self.column,
            self.allele,
            self.other_allele,
            self.reference,
            *self.levels,
        )
        values = [value for _, value in self.tests] + [self.fill] * (self.fill is not None)
        numbers = [
            self.centre,
            self.scale,
            *self.values,
            *self.span,
            *(v for v in values if v not in self.levels),
        ]
        return (
            all(isinstance(text, str) for text in texts)
            and all(isinstance(number, int | float) and math.isfinite(number) for number in numbers)
            and all(operation in _COMPARE for operation, _ in self.tests)
            and self.kind in ("snp", "binary", "categorical", "cut", "numeric")
            and isinstance(self.negated, bool)
            and self.scale > 0
            and len(self.span) in (0, 2)
        )

    @property
    def saved_snp(self) -> SavedSnp:
        return SavedSnp(*(getattr(self, name) for name in SavedSnp._fields))

    def to_json(self) -> dict[str, Any]:
        """The fields that define it, where they differ from their defaults."""
        defaults, fields = self._field_defaults, self._replace(span=(), reference="")._asdict()
        return {k: v for k, v in fields.items() if k not in defaults or v != defaults[k]}

    def checks_to_json(self) -> dict[str, Any]:
        """The fields by which a new cohort is only checked. Release 1.0.0 reads past them."""
        return {name: getattr(self, name) for name in ("span", "reference") if getattr(self, name)}

    def evaluate(self, column: Column) -> Array:
        """The variable for each sample; NaN where the column is missing and has no fill."""
        if self.levels:
            column = self._with_own_labels(column)
        elif column.levels is not None:
            numbers = column.as_truth()
            if numbers is None:
                raise DataError(
                    f"'{self.name}' needs numbers, but the column '{column.name}' holds text "
                    f"such as '{column.levels[0]}'. Use a rule like {column.name}=LABEL."
                )
            column = numbers
        values = np.where(column.missing, self._encoded(self.fill), column.values)
        if self.tests:
            passed = [_COMPARE[operation](values, self._encoded(v)) for operation, v in self.tests]
            values = np.where(np.isnan(values), np.nan, np.all(passed, axis=0) != self.negated)
        return (values - self.centre) / self.scale

    def _encoded(self, value: float | str | None) -> float:
        if isinstance(value, str):
            return self.levels.index(value)
        return np.nan if value is None else value

    def _with_own_labels(self, column: Column) -> Column:
        """Values as places among this variable's labels, with -1 for one that it never saw."""
        own = Column("", np.arange(len(self.levels), dtype=float), self.levels).as_truth()
        given = column if column.levels is None else column.as_truth()
        if own is not None and given is not None:  # yes/no in one cohort may be 1/0 in another
            labelled = given.as_labels()
            places = {number_text(value): at for at, value in enumerate(own.values)}
        else:
            labelled = column.as_labels()
            places = {fold(label): at for at, label in enumerate(self.levels)}
        lookup = [places.get(fold(label), -1) for label in labelled.levels or ()]
        codes = np.nan_to_num(labelled.values, nan=-1).astype(int)
        return Column(column.name, np.array([*lookup, np.nan], float)[codes], self.levels)

    def unseen(self, column: Column) -> Array:
        """Which samples have a label, or one of a few numbers, that the study did not."""
        if self.levels:
            return self._with_own_labels(column).values == -1
        if not self.values or column.levels is not None:
            return np.zeros(len(column.values), bool)
        return ~column.missing & ~np.isin(column.values, self.values)


def name_of(column: str, tests: tuple[Test, ...], negated: bool = False) -> str:
    """`age>=55`, `55<=age<70`, `sex=F`: the test that a variable makes."""
    texts = [(op, value if isinstance(value, str) else number_text(value)) for op, value in tests]
    if negated:
        return "|".join(f"{column}{_OPPOSITE[operation]}{value}" for operation, value in texts)
    if len(texts) == 2:
        return f"{texts[0][1]}{MIRRORED[texts[0][0]]}{column}{texts[1][0]}{texts[1][1]}"
    return column + "".join(operation + value for operation, value in texts)


def level_value(column: Column, text: str) -> float | str | None:
    """What a user's text stands for in a column, or None if no sample has it."""
    if column.levels is None:
        number = to_number(text)
        return number if (column.values == number).any() else None
    return next((level for level in column.levels if fold(level) == fold(text)), None)
