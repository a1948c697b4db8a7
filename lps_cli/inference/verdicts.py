"""The verdict on each pattern of a model: the tests of the columns that it is made of.

A pattern may name another SNP of a region than the search accepted. It is then tested without
the accepted effect that it stands in for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lps_cli.glm.tails import p_value
from lps_cli.inference.findings import INTERACTION, LINKED, MAIN_EFFECT, NOT_SHOWN, Findings
from lps_cli.inference.interactions.selection import Columns, Tester
from lps_cli.inference.interactions.tests import interaction_adjustment
from lps_cli.inference.linkage import linked_pair, same_regions
from lps_cli.inference.main_effects.genetic_models import adjustment_of, forms_of, main_effect
from lps_cli.inference.nested_tests import CompleteCases, NestedTests
from lps_cli.inference.null_model import Adjustment, NullModel
from lps_cli.inference.predictor import Contrast, Predictor, centred
from lps_cli.inference.predictors import Predictors
from lps_cli.inference.stepwise import Hypotheses, alpha_weights_of
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

Verdict = dict[str, Any]  # the last columns of model.tsv


class PatternTests:
    def __init__(
        self, predictors: Predictors, null: NullModel, hypotheses: Hypotheses, findings: Findings
    ) -> None:
        self._predictors, self._null, self._hypotheses, self._findings = (
            predictors,
            null,
            hypotheses,
            findings,
        )
        self._shares = alpha_weights_of(np.array(findings.weights), hypotheses)
        self._null_models: dict[tuple[Columns, ...], NullModel] = {}

    def verdict(self, columns: Sequence[int], values: Array) -> Verdict:
        """`values` are the pattern's variables [variable, sample], one for each column."""
        known = all(
            place < self._predictors.snps or place in self._predictors.factors for place in columns
        )
        members = [self._predictors[place] for place in columns] if known else []
        p = (
            None
            if not known
            else self._p_main(*members)
            if len(columns) == 1
            else self._p_set(members, values)
        )
        verdict = NOT_SHOWN
        if p is not None and p <= self._hypotheses.alpha:
            linked = linked_pair(members, self._hypotheses.window)
            verdict = MAIN_EFFECT if len(columns) == 1 else LINKED if linked else INTERACTION
        return {"p_main": None, "p_interaction": None, "verdict": verdict} | {
            "p_main" if len(columns) == 1 else "p_interaction": p
        }

    @lazy
    def _mains(self) -> NullModel:
        terms = {row["place"]: row["term"] for row in self._findings.main_effects}
        forms = (
            f
            for at in terms
            for f in forms_of(self._predictors[at])
            if f.contrast.name == terms[at]
        )
        return self._null.adding([adjustment_of(self._predictors, form) for form in forms])

    def _stands_for(self, members: Sequence[Predictor], columns: Columns) -> bool:
        return same_regions(members, [self._predictors[place] for place in columns])

    def _p_main(self, predictor: Predictor) -> float | None:
        for row in self._findings.main_effects:
            if row["place"] == predictor.place:
                return float(row["p_main"])
        owners = self._mains.owners
        null_model = self._mains.keeping(
            np.array([not self._stands_for([predictor], each) for each in owners])
        )
        forms, samples = forms_of(predictor), CompleteCases(null_model, [predictor])
        if not forms or np.ptp(samples.responses.outcome) == 0:
            return None
        rows = centred(
            np.array([predictor.values(form.contrast)[samples.chosen] for form in forms])
        )
        nested = NestedTests(samples, samples.rows, rows)
        statistics = nested.statistics([nested.free([at]) for at in range(len(forms))])
        effects = (
            main_effect(*each, self._findings.columns)
            for each in zip(forms, statistics, strict=True)
        )
        return p_value(min(effect.log_p_main for effect in effects))

    def _beside(self, sets: tuple[Columns, ...]) -> NullModel:
        if sets not in self._null_models:
            adjustments: list[Adjustment] = [
                interaction_adjustment([*map(self._predictors.__getitem__, each)]) for each in sets
            ]
            self._null_models = {sets: self._mains.adding(adjustments)}
        return self._null_models[sets]

    def _p_set(self, members: Sequence[Predictor], values: Array) -> float | None:
        """None for a set that --with left out of the search, and so out of the correction."""
        columns, findings = tuple(predictor.place for predictor in members), self._findings
        if not self._shares.covers(columns):
            return None
        for tested in findings.accepted:
            if tested.places == columns:
                return tested.p_interaction
        others = tuple(
            each.places for each in findings.accepted if not self._stands_for(members, each.places)
        )
        cell = tuple(map(_as_contrast, members, values))
        result = Tester(self._predictors, self._beside(others), self._shares).test(columns, cell)
        return 1.0 if result is None else p_value(result.log_p)


def _as_contrast(predictor: Predictor, values: Array) -> Contrast:
    level, count = predictor.level[predictor.observed], len(predictor.labels)
    sums = np.bincount(level, values[predictor.observed], count)
    return Contrast(
        predictor.name, tuple(sums / np.maximum(np.bincount(level, minlength=count), 1))
    )
