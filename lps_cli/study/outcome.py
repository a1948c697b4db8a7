"""Which samples are cases, or else that the outcome is quantitative."""

import math
import shlex
from typing import NamedTuple

import numpy as np

from lps_cli.errors import DataError, counted, first_few, suggestion
from lps_cli.glm.families import BINOMIAL, GAUSSIAN, Family
from lps_cli.glm.ranks import normal_scores
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.tables.cells import Column, fold, to_number
from lps_cli.tables.samples import Samples

USUAL_OUTCOMES = {
    *("phenotype", "pheno", "pheno1", "outcome", "y", "status", "case", "casecontrol"),
    *("case_control", "class", "target", "affected", "disease"),
}
_CASE_WORDS = {"case", "cases", "affected", "yes", "y", "true", "t", "positive", "pos", "diseased"}
_CONTROL_WORDS = {
    *("control", "controls", "ctrl", "unaffected", "no", "n", "false", "f"),
    *("negative", "neg", "healthy"),
}
_NO_PHENOTYPE = {"none", "unknown", "missing"}
_MOST_CLASSES, _MOST_GRADES = 30, 10


class OutcomeCoding(NamedTuple):
    name: str
    case: str  # empty for a quantitative outcome
    control: str
    transform: str = "none"

    @property
    def family(self) -> Family:
        return BINOMIAL if self.case else GAUSSIAN

    @property
    def shown(self) -> str:
        """What effects are effects on."""
        forms = {"none": "{}", "log": "log({})", "rank": "the normal score of {}"}
        return forms[self.transform].format(self.name)


def upper_side(values: Array, family: Family) -> Array:
    """The cases, or the samples above the median. Where that is the highest value, those at it."""
    if family is BINOMIAL:
        return values == 1
    median = np.median(values)
    return values > median if median < values.max() else values == median


def is_quantitative(column: Column, options: DataOptions) -> bool:
    if options.family_ or options.transform != "none":
        return options.family_ != "binomial"
    many = len(np.unique(column.values[~column.missing])) > _MOST_GRADES
    return many and column.levels is None and options.case is None


def transformed(values: Array, coding: OutcomeCoding, samples: Samples) -> Array:
    """For the samples that are analysed, among whom ranks are taken."""
    if np.ptp(values) == 0:
        raise DataError(
            f"The outcome '{coding.name}' is constant: it is {values[0]:g} in all "
            f"{len(values):,} analysed samples. Check --pheno-name and the sample filters."
        )
    if coding.transform == "log" and len(low := np.flatnonzero(values <= 0)):
        raise DataError(
            f"--transform log needs positive values, and '{coding.name}' is zero or less in "
            f"{counted(len(low), 'sample')} ({first_few(samples.take(low).labels(), 3)}). Use "
            f"--transform rank, or add a constant to the column."
        )
    if coding.transform == "rank":
        return normal_scores(values)
    return np.log(values) if coding.transform == "log" else values


def code_outcome(
    column: Column, source: str, case: str | None, plink: bool
) -> tuple[Array, OutcomeCoding]:
    """1 for a case, 0 for a control, NaN if unknown. `plink` files may use 0 for unknown."""
    where = f"The outcome '{column.name}' in {source}"
    labels = {value: column.label(value) for value in np.unique(column.values[~column.missing])}
    if column.levels is None and (
        len(labels) > _MOST_CLASSES or (case and any(v % 1 for v in labels))
    ):
        raise DataError(
            f"{where} is quantitative ({first_few(labels.values(), 3)}), and cases and controls "
            f"are needed here. Name a column of 0 and 1 with --pheno-name, or analyse this one "
            f"with --family gaussian and no --case."
        )
    texts = set(labels.values())
    if plink and (texts in ({"0", "1", "2"}, {"0"}) or (texts == {"0", "2"} and case is None)):
        del labels[0.0]
    elif case is None and any(fold(text) in _CASE_WORDS | _CONTROL_WORDS for text in texts):
        labels = {value: text for value, text in labels.items() if fold(text) not in _NO_PHENOTYPE}
    if not labels:
        raise DataError(
            f"{source} has no phenotype: '{column.name}' is missing for every sample. Give the "
            f"outcome with --pheno FILE."
        )
    if len(labels) == 1:
        raise one_class_only(where, f"every known value is {first_few(labels.values())}")
    is_case = (
        _named_case(labels, case, where) if case else _recognised_case(labels, column.name, where)
    )
    cases = [value for value in labels if is_case[value]]
    values = np.where(np.isin(column.values, list(labels)), np.isin(column.values, cases), np.nan)
    sides = ([text for value, text in labels.items() if is_case[value] == side] for side in (1, 0))
    return values, OutcomeCoding(column.name, *(", ".join(side) for side in sides))


def _is_conventional(cases: list[str], controls: list[str]) -> bool:
    worded = _CASE_WORDS.issuperset(cases) and _CONTROL_WORDS.issuperset(controls)
    return (controls, cases) in ((["0"], ["1"]), (["1"], ["2"])) or (
        worded and bool(cases and controls)
    )


def case_as_in_model(column: Column, known: OutcomeCoding) -> str | None:
    """The value that --case gave a model's cases, if a second cohort's outcome is coded alike."""
    case, control = fold(known.case), fold(known.control)
    if _is_conventional(case.split(", "), control.split(", ")):
        return None
    texts = {fold(column.label(value)) for value in np.unique(column.values[~column.missing])}
    if column.name == known.name and case in texts and texts <= {case, *control.split(", ")}:
        log.info(f"The cases are those with {known.name} = {known.case}, as in the model.")
        return known.case
    log.warning(
        f"The model's cases had {known.name} = {known.case}, and this cohort's outcome has another "
        f"name or other values. Check who counts as a case here, and say so with --case."
    )
    return None


def one_class_only(where: str, reason: str) -> DataError:
    return DataError(
        f"{where} has only one class: {reason}. An analysis needs both cases and controls; check "
        f"the outcome's coding and the sample filters."
    )


def _named_case(labels: dict[float, str], case: str, where: str) -> dict[float, bool]:
    is_case = {
        value: fold(text) == fold(case) or to_number(text) == to_number(case)
        for value, text in labels.items()
    }
    if not any(is_case.values()):
        raise DataError(
            f"{where} is never '{case}' (--case); its values are {first_few(labels.values(), 8)}."
            + suggestion(case, labels.values())
        )
    return is_case


def _recognised_case(labels: dict[float, str], name: str, where: str) -> dict[float, bool]:
    texts = [fold(text) for text in labels.values()]
    cases = [text for text in texts if text in _CASE_WORDS] or texts[1:]
    if _is_conventional(cases, [text for text in texts if text not in cases]):
        return {value: fold(text) in cases for value, text in labels.items()}
    zero = f"If 0 means unknown, as in PLINK, add --na {shlex.quote(name + '=0')}. Otherwise name"
    raise DataError(
        f"{where} has the values {first_few(labels.values(), 8)}, so it is not clear who is a "
        f"case. {zero if texts == ['0', '1', '2'] else 'Name'} the cases' value with --case; all "
        f"others are then controls."
        + " If it is a measurement or a score, add --family gaussian."
        * all(math.isfinite(to_number(text)) for text in texts)
    )
