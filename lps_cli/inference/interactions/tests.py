"""The test of one set of columns, by refitting on the samples that have all their values.

Its null model holds the covariates, the accepted effects, the whole main effect of each column,
and each column's product with each covariate. Several forms of interaction are tested by
likelihood ratio, and their p-values are combined by a weighted harmonic mean.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from lps_cli.glm.tails import log_tail
from lps_cli.inference.findings import PER_ALLELE, TABLE
from lps_cli.inference.nested_tests import CompleteCases, NestedTests
from lps_cli.inference.null_model import Adjustment, NullModel
from lps_cli.inference.predictor import Contrast, Predictor, centred
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

PAIR_SHARES = (0.45, 0.2, 0.35)  # the table, the products of slopes, and those of splits
TRIPLE_SHARES = (0.5, 0.5)  # the table, and the single cells
# A harmonic mean of dependent p-values is up to a tenth too small, and a likelihood ratio is only
# nearly χ². Where no cell is sparse, pseudo-samples do not make up for either.
MARGIN = 1.2
_MOST_SINGLES, _MOST_FREEDOM = 64, 400  # factors of many levels have more than can be refitted
_CELLS_REFITTED = 4


Cell = tuple[Contrast, ...]  # one for each column


class InteractionModel(NamedTuple):
    name: str
    contrasts: Cell  # none for the table
    share: float


class _Fitted(NamedTuple):
    nested: NestedTests
    rows: Array
    statistic: Array


class InteractionTest:
    def __init__(self, null_model: NullModel, members: Sequence[Predictor]) -> None:
        self.members, self.samples = list(members), CompleteCases(null_model, members)
        self._null_model, self._untested = null_model, 0.0
        self._fits: dict[InteractionModel, _Fitted] = {}

    def _own(self, rows: Array) -> Array:
        return centred(rows[..., self.samples.chosen])

    def values(self, cell: Cell) -> Array:
        """[column, sample]."""
        pairs = zip(self.members, cell, strict=True)
        return np.array(
            [predictor.values(contrast)[self.samples.chosen] for predictor, contrast in pairs]
        )

    def _crossed(self, members: Sequence[int]) -> Array:
        """The products of some columns' levels."""
        return crossed([self._own(self.members[at].dummies()) for at in members])

    @lazy
    def mains(self) -> Array:
        """The rows of the null model that holds no interaction."""
        covariates = self._null_model.covariates[1:, self.samples.chosen]
        slopes = self._own(np.array([p.values(slope) for p in self.members for slope in p.slopes]))
        effects = [self._own(predictor.whole_effect()) for predictor in self.members]
        return np.vstack([self.samples.rows, *effects, crossed([slopes, covariates])])

    def _test(
        self, nested: NestedTests, forms: Sequence[tuple[InteractionModel, Iterable[int]]]
    ) -> None:
        testable = [(form, free) for form, rows in forms if len(free := nested.free(rows))]
        statistics = nested.statistics([free for _, free in testable])
        for (form, free), statistic in zip(testable, statistics, strict=True):
            self._fits[form] = _Fitted(nested, free, statistic)

    def _test_pair(self) -> None:
        shares: dict[Cell, float] = defaultdict(float)  # a factor's slopes may be its splits
        for share, kind in zip(PAIR_SHARES[1:], ("slopes", "splits"), strict=True):
            products = list(itertools.product(*(getattr(each, kind) for each in self.members)))
            for contrasts in products:
                shares[contrasts] += share / len(products)
        cells = self._strongest(list(shares))
        self._untested = sum(shares.values()) - sum(shares[cell] for cell in cells)
        singles = [centred(self.values(cell)).prod(axis=0) for cell in cells]
        tested = np.vstack([singles, *([self._crossed([0, 1])] if self._has_table else [])])
        models: list[tuple[InteractionModel, Iterable[int]]] = [
            (InteractionModel(self._name(cell), cell, shares[cell]), [at])
            for at, cell in enumerate(cells)
        ]
        models.append((InteractionModel(TABLE, (), PAIR_SHARES[0]), range(len(cells), len(tested))))
        self._test(NestedTests(self.samples, self.mains, tested), models)

    @property
    def _has_table(self) -> bool:
        return _freedom(self.members) <= _MOST_FREEDOM

    def _strongest(self, cells: list[Cell]) -> list[Cell]:
        """Of very many products, those whose carriers' residuals stand out most."""
        if len(cells) <= _MOST_SINGLES:
            return cells
        chosen = self.samples.chosen
        residual, variance = (
            self._null_model.residual[chosen],
            self._null_model.fit.variance[chosen],
        )
        products = (self.values(cell).prod(axis=0) for cell in cells)
        scores = [(row @ residual) ** 2 / (row**2 @ variance + 0.5) for row in products]
        return [cells[at] for at in sorted(np.argsort(scores, kind="stable")[-_MOST_SINGLES:])]

    def _name(self, contrasts: Sequence[Contrast]) -> str:
        pairs = list(zip(self.members, contrasts, strict=True))
        plain = all(
            c == p.slopes[0] and (len(p.labels) == 2 or c not in p.splits) for p, c in pairs
        )
        is_per_allele = plain and len(pairs) == 2 and any(p.snp for p, _ in pairs)
        return PER_ALLELE if is_per_allele else " & ".join(contrast.name for contrast in contrasts)

    def _test_table_of_three(self) -> None:
        pairs = [self._crossed(pair) for pair in itertools.combinations(range(3), 2)]
        tested = self._crossed(range(3))
        nested = NestedTests(self.samples, np.vstack([self.mains, *pairs]), tested)
        self._test(nested, [(InteractionModel(TABLE, (), TRIPLE_SHARES[0]), range(len(tested)))])

    def _test_cells(self, cells: list[Cell], share: float) -> None:
        """Each product of sides is tested beside the main effects. The best few are refitted."""

        def nested_of(cells: list[Cell]) -> NestedTests:
            products = np.array([self.values(cell).prod(axis=0) for cell in cells])
            return NestedTests(self.samples, self.mains, products)

        if len(cells := self._strongest(cells)) > _CELLS_REFITTED:
            ranking = np.argsort(-nested_of(cells).scores().round(9), kind="stable")
            cells = [cells[at] for at in ranking[:_CELLS_REFITTED]]
        self._test(
            nested_of(cells),
            [(InteractionModel(self._name(c), c, share), [at]) for at, c in enumerate(cells)],
        )

    def log_p_of_product(self, values: Array, padded: bool = True) -> float | None:
        """The product of rows [column, sample], beside the products of fewer: is each needed?"""
        values = centred(values)
        sizes = range(2, len(values))
        fewer = [
            np.prod(each, axis=0) for size in sizes for each in itertools.combinations(values, size)
        ]
        nested = NestedTests(
            self.samples, np.vstack([self.mains, *fewer]), values.prod(axis=0)[None]
        )
        free = nested.free([0])
        return float(log_tail(nested.statistics([free], padded)[0])) if len(free) else None

    def run(self, log_share: float, rivals: int, cell: Cell = ()) -> "Result | None":
        """None if no form can be tested. `rivals` is how many columns could be an idle member.

        Sets of more than three columns are tested in the one `cell` that a pattern names.
        """
        if self.samples.size < 2 or np.ptp(self.samples.responses.outcome) == 0:
            return None
        sides = [predictor.sides for predictor in self.members]
        if len(sides) == 2:
            self._test_pair()
        elif len(sides) == 3:
            if self._has_table:
                self._test_table_of_three()
            self._test_cells(
                list(itertools.product(*sides)), TRIPLE_SHARES[1] / math.prod(map(len, sides))
            )
        else:
            self._test_cells([cell], 1 / math.prod(map(len, sides)))
        if not self._fits:
            return None
        evidence = self._evidence(log_share)
        guarded = (
            evidence if len(sides) == 2 else self._guarded(evidence, rivals * max(map(len, sides)))
        )
        form = self._plainest(guarded)
        log_p, strength = (
            float(logsumexp(list(each.values()))) - math.log(MARGIN) for each in (guarded, evidence)
        )
        return Result(self, form, -log_p, strength, *self._fits[form][:2])

    def _evidence(self, log_share: float) -> dict[InteractionModel, float]:
        """log(share ÷ p) for each form. A pair's untestable forms give up their shares."""
        is_pair = len(self.members) == 2
        total = sum(form.share for form in self._fits) + self._untested if is_pair else 1.0
        return {
            form: math.log(form.share / total)
            + log_share
            - float(log_tail(fit.statistic, len(fit.rows)))
            for form, fit in self._fits.items()
        }

    def _guarded(
        self, evidence: dict[InteractionModel, float], rivals: int
    ) -> dict[InteractionModel, float]:
        """A real pair with an idle third column has strong cells too. So the best cell counts for
        no more than its test beside its own lower products, corrected for all idle rivals."""
        if not (cells := [form for form in evidence if form.contrasts]):
            return evidence
        best = max(cells, key=evidence.__getitem__)
        guard = -(self.log_p_of_product(self.values(best.contrasts)) or 0.0) - math.log(rivals)
        table = {form: value for form, value in evidence.items() if not form.contrasts}
        return {best: min(evidence[best], guard)} | table

    def _plainest(self, evidence: dict[InteractionModel, float]) -> InteractionModel:
        """The best form with one odds ratio, unless the table fits significantly better."""
        ranked = sorted(evidence, key=lambda form: -round(evidence[form], 6))
        single = next((form for form in ranked if form.contrasts), ranked[0])
        if single is ranked[0] or len(self.members) > 2:
            return ranked[0]
        table = self._fits[ranked[0]]
        left = log_tail(table.statistic - self._fits[single].statistic, max(len(table.rows) - 1, 1))
        return ranked[0] if left < math.log(0.05) else single


class Result(NamedTuple):
    test: InteractionTest
    form: InteractionModel  # the one to report
    log_p: float  # of the forms together, over the set's share of α
    strength: float  # −log_p without the guard of a cell, by which a triple may displace its pair
    nested: NestedTests
    rows: Array  # the form's, in the nested's design


def _freedom(members: Sequence[Predictor]) -> int:
    return math.prod(len(predictor.labels) - 1 for predictor in members)


def crossed(factors: Sequence[Array]) -> Array:
    """All products of one row from each of some arrays [row, sample]."""
    return functools.reduce(
        lambda a, b: (a[:, None] * b).reshape(len(a) * len(b), a.shape[1]), factors
    )


def interaction_adjustment(members: Sequence[Predictor]) -> Adjustment:
    """All that an accepted set could explain, so that none of it turns up again elsewhere."""
    levels = [centred(predictor.dummies()) for predictor in members]
    rows = [predictor.whole_effect() for predictor in members]
    for size in range(2, len(members) + 1):
        subsets = itertools.combinations(range(len(levels)), size)
        fitting = (
            each for each in subsets if _freedom([members[at] for at in each]) <= _MOST_FREEDOM
        )
        rows += [crossed([levels[at] for at in each]) for each in fitting]
    if len(members) == 2 and any(predictor.slopes[0].by_level is None for predictor in members):
        rows.append(crossed([centred(p.values(p.slopes[0]))[None] for p in members]))
    return Adjustment(tuple(predictor.place for predictor in members), centred(np.vstack(rows)))
