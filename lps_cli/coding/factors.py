"""The variables of one risk factor or covariate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lps_cli.coding.cuts import Cut, barcode_test, median_test
from lps_cli.coding.variable import Test, Variable, level_value, name_of
from lps_cli.errors import DataError, first_few
from lps_cli.options import CodingOptions
from lps_cli.runtime.bits import Array
from lps_cli.tables.cells import Column

MOST_NUMERIC_LEVELS, MOST_LABELS = 5, 30


class FactorCoder:
    """`risk` holds who is a case and who a control, where variables are to be oriented."""

    def __init__(
        self, column: Column, options: CodingOptions, fill: bool, risk: tuple[Array, Array] | None
    ) -> None:
        self._column, self._options, self._risk = column, options, risk
        self._known = column.values[~column.missing]
        self._distinct, self._counts = np.unique(self._known, return_counts=True)
        self._fill = self._usual_value() if fill and len(self._known) else None

    def variables(self, cuts: Sequence[Cut]) -> list[Variable]:
        column, options = self._column, self._options
        if cuts:
            return [each for cut in cuts for each in self._sides(*self._resolved(cut))]
        if len(self._distinct) < 2:
            return []
        if column.levels is None and options.coding == "additive":
            return self.as_number()
        if column.levels is not None or len(self._distinct) <= MOST_NUMERIC_LEVELS:
            return self.dummies()
        if options.cut_default == "error":
            raise DataError(
                f"The column '{column.name}' is continuous and has no cut point. Give one, as in "
                f"--cut '{column.name}>={np.median(self._known):.3g}', or use --ignore."
            )
        if options.cut_default == "barcode":
            return self._sides((barcode_test(self._known, options.barcode_k),))
        return self._sides((median_test(self._known),))

    def as_number(self) -> list[Variable]:
        return [self._variable("numeric", ())]

    def dummies(self, most: float = MOST_LABELS) -> list[Variable]:
        """One for each level but the reference."""
        column = self._column
        if len(self._distinct) > most:
            raise DataError(
                f"The column '{column.name}' has {len(self._distinct):,} different labels "
                f"({first_few(map(column.label, self._distinct[:3]))}, …), and at most "
                f"{MOST_LABELS} can be coded. Use --ignore, or --id-column if they are sample IDs."
            )
        kind = "binary" if len(self._distinct) == 2 else "categorical"
        reference = None if self._options.coding == "full" else self._reference()
        levels = [self._value(value) for value in self._distinct if value != reference]
        return [self._variable(kind, (("=", level),)) for level in levels]

    def _reference(self) -> float:
        """The level of least risk; or 0 or "no"; or the commonest."""
        column = self._column
        reference = float(self._distinct[np.argmax(self._counts)])
        truth = column if column.levels is None else column.as_truth()
        if truth is not None and set(np.unique(truth.values[~truth.missing])) == {0, 1}:
            reference = float(column.values[np.argmax(truth.values == 0)])
        if self._risk is None:
            return reference
        rates = {float(value): self._case_rate(column.values == value) for value in self._distinct}
        return min(rates, key=lambda value: (rates[value], value != reference))

    def _case_rate(self, chosen: Array) -> float:
        assert self._risk is not None
        cases, controls = (int((side & chosen).sum()) for side in self._risk)
        return cases / (cases + controls) if cases + controls else 1.0

    def _sides(self, tests: tuple[Test, ...], negated: bool = False) -> list[Variable]:
        inside, outside = (self._variable("cut", tests, side) for side in (negated, not negated))
        if self._options.coding == "full":
            return [inside, outside]
        if self._risk is None:
            return [inside]
        values = inside.evaluate(self._column)
        return [outside if self._case_rate(values == 0) > self._case_rate(values == 1) else inside]

    def _resolved(self, cut: Cut) -> tuple[tuple[Test, ...], bool]:
        operation, text = cut.tests[0]
        column = self._column
        if operation != "=" and column.levels is not None:
            raise DataError(
                f"--cut '{cut.rule}' compares numbers, but '{column.name}' holds labels "
                f"({first_few(column.levels)}). Write a rule like {column.name}={column.levels[0]}."
            )
        if operation != "=":
            return cut.tests, cut.negated
        value = level_value(column, str(text))
        if value is None:
            raise DataError(
                f"--cut '{cut.rule}': no sample has that value. The values of '{column.name}' "
                f"are {first_few(map(column.label, self._distinct), 8)}."
            )
        return (("=", value),), cut.negated

    def _usual_value(self) -> float | str:
        """The commonest value, or the median of a measurement, where each is rare."""
        if self._column.levels is None and len(self._distinct) > MOST_NUMERIC_LEVELS:
            return float(np.median(self._known))
        return self._value(self._distinct[np.argmax(self._counts)])

    def _value(self, value: float) -> float | str:
        return float(value) if self._column.levels is None else self._column.label(value)

    def _variable(self, kind: str, tests: tuple[Test, ...], negated: bool = False) -> Variable:
        name, levels = self._column.name, self._column.levels or ()
        label = name_of(name, tests, negated)
        few = not levels and len(self._distinct) <= MOST_NUMERIC_LEVELS
        values = tuple(self._distinct.tolist()) if few else ()
        span = () if few or levels else tuple(self._distinct[[0, -1]].tolist())
        seen: dict[str, Any] = {"levels": levels, "values": values, "span": span}
        return Variable(label, name, kind, tests, negated, self._fill, **seen)


def covariate_variables(column: Column) -> list[Variable]:
    """A number as it is; labels as one dummy for each but the commonest."""
    coder = FactorCoder(column, CodingOptions(), fill=False, risk=None)
    return coder.as_number() if column.levels is None else coder.dummies(math.inf)
