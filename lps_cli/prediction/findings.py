"""Main effects and interactions, tested in a second cohort in the forms that were found."""

import math
from typing import Any, NamedTuple

import numpy as np

from lps_cli.coding.variable import Variable
from lps_cli.errors import first_few
from lps_cli.glm.estimates import NO_ESTIMATE, Estimate
from lps_cli.glm.tails import log_tail, p_value
from lps_cli.inference.complete_cases import CompleteCases
from lps_cli.inference.findings import TABLE
from lps_cli.inference.interactions.tests import (
    InteractionModel,
    InteractionTest,
    interaction_adjustment,
)
from lps_cli.inference.nested_tests import NestedTests, nested_tests
from lps_cli.inference.null_model import Adjustment, NullModel
from lps_cli.inference.predictor import Predictor, factor_predictor
from lps_cli.inference.saved import SavedFinding, SavedFindings
from lps_cli.messages import log
from lps_cli.prediction.replication import holm_adjusted, null_model, predictor_of, row_of
from lps_cli.prediction.scoring import matched_columns
from lps_cli.runtime.bits import Array
from lps_cli.study.cohort import FileCohort
from lps_cli.tables.cells import Column


class _Result(NamedTuple):
    estimate: Estimate = NO_ESTIMATE
    p: float = math.nan
    p_interaction: float = math.nan


def replicate_findings(saved: SavedFindings, cohort: FileCohort) -> list[dict[str, Any]]:
    """A row for each. As in the first cohort, each is adjusted for the others."""
    members = {each[0].column: each for finding in saved.findings for each in finding.members}
    variables = [each[0] for each in members.values()]
    if not variables:
        log.warning("Nothing was found in the first cohort, so there is nothing to test.")
    chosen, null = null_model(saved.outcome, saved.covariates, cohort, variables)
    matched = matched_columns(variables, cohort, of_findings=True)
    columns = {name: column.take(chosen) for name, column in matched.items()}
    predictors = {
        name: _predictor(at, members[name], column)
        for at, (name, column) in enumerate(columns.items())
        if len(np.unique(column.values[~column.missing])) > 1
    }
    results = _Tests(null, saved.findings, columns, predictors).results()
    if lost := [f.name for f, r in zip(saved.findings, results, strict=True) if math.isnan(r.p)]:
        log.warning(
            f"Not tested, being absent, constant or a sum of other terms: {first_few(lost)}."
        )
    holm = holm_adjusted(np.array([each.p for each in results]))
    return [
        _row(finding, result, columns, null) | {"p_holm": adjusted}
        for finding, result, adjusted in zip(saved.findings, results, holm, strict=True)
    ]


def _predictor(place: int, variables: list[Variable], column: Column) -> Predictor:
    if variables[0].kind == "snp":
        return predictor_of(place, variables[0], column)
    return factor_predictor(place, column, variables)


class _Tests:
    def __init__(
        self,
        null: NullModel,
        findings: list[SavedFinding],
        columns: dict[str, Column],
        predictors: dict[str, Predictor],
    ) -> None:
        self._findings, self._columns, self._predictors = findings, columns, predictors
        present = [(each, own) for each in findings if (own := self._members(each))]
        self._mains = null.changed(
            {
                (own[0].place,): self._adjustment(each, own[0])
                for each, own in present
                if len(own) == 1
            }
        )
        self._sets = self._mains.changed(
            {_places(own): interaction_adjustment(own) for _, own in present if len(own) > 1}
        )

    def _members(self, finding: SavedFinding) -> list[Predictor]:
        """None unless all are there."""
        found = [self._predictors.get(each[0].column) for each in finding.members]
        return [each for each in found if each] if all(found) else []

    def _adjustment(self, finding: SavedFinding, member: Predictor) -> Adjustment:
        is_whole = member.is_wide or not finding.terms
        return Adjustment.of(member.whole_effect() if is_whole else finding.codes(self._columns)[0])

    def results(self) -> list[_Result]:
        return [
            (self._of_set if len(own) > 1 else self._of_main)(each, own) if own else _Result()
            for each in self._findings
            for own in [self._members(each)]
        ]

    def _of_main(self, finding: SavedFinding, members: list[Predictor]) -> _Result:
        cases = CompleteCases(self._mains, members, [_places(members)], members[0].snp is None)
        rows = finding.codes(self._columns)[0] if finding.terms else members[0].whole_effect()
        if not cases.is_testable:
            return _Result()
        return _tested(nested_tests(cases, cases.rows, cases.centred(rows)), len(rows))

    def _of_set(self, finding: SavedFinding, members: list[Predictor]) -> _Result:
        holding = [each for each in self._sets.accepted if set(_places(members)) <= set(each)]
        test = InteractionTest(self._sets, members, holding)
        if not test.cases.is_testable:
            return _Result()
        codes = [np.nan_to_num(each[:, test.cases.chosen]) for each in finding.codes(self._columns)]
        weights = [1.0] if finding.is_single else [value for value, _ in finding.terms]
        row = weights @ np.array([each.prod(axis=0) for each in codes])
        null = test.mains if finding.is_single else test.rows_of(InteractionModel(TABLE, (), 1))[0]
        result = _tested(nested_tests(test.cases, null, row[None]), 1)
        if len(members) == 2 or not finding.is_single:
            return result._replace(p_interaction=result.p)
        log_p = test.log_p_of_product(codes[0], padded=False)  # beside the products of fewer
        return result._replace(p_interaction=math.nan if log_p is None else p_value(log_p))


def _places(members: list[Predictor]) -> tuple[int, ...]:
    return tuple(sorted(each.place for each in members))


def _tested(tests: NestedTests, count: int) -> _Result:
    if len(rows := tests.free(range(count))) == 0:
        return _Result()
    p = p_value(float(log_tail(tests.statistics([rows], padded=False)[0], len(rows))))
    return _Result(tests.estimates(rows)[0] if count == 1 else NO_ESTIMATE, p)


def _row(
    finding: SavedFinding, result: _Result, columns: dict[str, Column], null: NullModel
) -> dict[str, Any]:
    """A table has a direction, and no one effect."""
    carriers: Array | None = None
    if finding.is_single and not math.isnan(result.p) and None not in finding.terms[0][1]:
        carriers = finding.codes(columns)[0].prod(axis=0) == 1
    found = finding.terms[0][0] if finding.is_single else 1.0
    row = row_of(finding.name, found, carriers, null.outcome, result.estimate)
    sizes = ("discovery_odds_ratio", "discovery_beta", "odds_ratio", "beta", "ci_low", "ci_high")
    row |= {} if finding.is_single else dict.fromkeys(sizes, math.nan)
    alleles = [each[0].allele or "NA" for each in finding.members if each[0].kind == "snp"]
    more = {"form": finding.form, "alleles": " & ".join(alleles) or None}
    return row | more | {"p": result.p, "p_interaction": result.p_interaction}
