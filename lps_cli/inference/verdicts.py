"""The verdict on each pattern of a model: the tests of the columns that it is made of.

A pattern may name another SNP of a region than the search accepted. It is then tested without
the accepted effect that it stands in for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lps_cli.glm.tails import p_value
from lps_cli.inference.alpha_weights import AlphaWeights
from lps_cli.inference.findings import INTERACTION, LINKED, MAIN_EFFECT, NOT_SHOWN, Findings
from lps_cli.inference.interactions.tests import Tester, interaction_adjustment
from lps_cli.inference.linkage import linked_pair, same_regions
from lps_cli.inference.main_effects.tests import adjustment_of, main_effect
from lps_cli.inference.null_model import Adjustment, NullModel, Places
from lps_cli.inference.predictor import Contrast, Predictor
from lps_cli.inference.stepwise import StepwiseSearch
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

Verdict = dict[str, Any]  # the last columns of model.tsv


class PatternTests:
    def __init__(self, search: StepwiseSearch, findings: Findings) -> None:
        self._search, self._findings = search, findings
        self._predictors, self._hypotheses = search.predictors, search.hypotheses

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
        added: dict[Places, Adjustment] = {}
        for row in self._findings.main_effects:
            own = self._predictors[row["place"]]
            contrast = next((c for c in (*own.slopes, *own.splits) if c.name == row["term"]), None)
            added[(own.place,)] = adjustment_of(own, contrast)
        return self._search.null.changed(added)

    @lazy
    def _weights(self) -> AlphaWeights:
        return self._search.alpha_weights(np.array(self._findings.weights))

    @lazy
    def _tester(self) -> Tester:
        tester = Tester(self._predictors, self._mains, self._weights)
        sets = [each.places for each in self._findings.accepted]
        added = {places: interaction_adjustment(tester.members(places)) for places in sets}
        return tester._replace(null=self._mains.changed(added))

    def _stood_in_for(self, members: Sequence[Predictor], null: NullModel) -> list[Places]:
        own = np.array([[member.place for member in members]])
        return [each for each in null.accepted if same_regions(self._predictors, each, own)[0]]

    def _p_main(self, predictor: Predictor) -> float | None:
        for row in self._findings.main_effects:
            if row["place"] == predictor.place:
                return float(row["p_main"])
        without = self._stood_in_for([predictor], self._mains)
        effect = main_effect(self._mains, predictor, self._findings.columns, without)
        return effect and p_value(effect.log_p_main)

    def _p_set(self, members: Sequence[Predictor], values: Array) -> float | None:
        """None for a set that --with left out of the search, and so out of the correction."""
        places = tuple(member.place for member in members)
        for tested in self._findings.accepted:
            if tested.places == places:
                return tested.p_interaction
        if not self._weights.covers(places):
            return None
        cell, without = (
            tuple(map(_as_contrast, members, values)),
            self._stood_in_for(members, self._tester.null),
        )
        result = self._tester.test(places, cell, without)
        return 1.0 if result is None else p_value(result.log_p)


def _as_contrast(predictor: Predictor, values: Array) -> Contrast:
    level, count = predictor.level[predictor.observed], len(predictor.labels)
    sums = np.bincount(level, values[predictor.observed], count)
    return Contrast(
        predictor.name, tuple(sums / np.maximum(np.bincount(level, minlength=count), 1))
    )
