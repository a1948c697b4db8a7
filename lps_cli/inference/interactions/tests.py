"""The test of one set of SNPs and factors for interaction, by refitting.

Its null model holds the covariates, the accepted effects, the whole main effect of each member,
and the products that `confounders` asks for. Several models of the interaction are tested, and
their p-values are combined by a weighted harmonic mean (Wilson 2019). p_interaction is that mean,
times a margin, over the set's share of α.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from lps_cli import constants
from lps_cli.constants import PairShares
from lps_cli.glm.tails import log_tail
from lps_cli.inference.alpha_weights import AlphaWeights
from lps_cli.inference.complete_cases import CompleteCases
from lps_cli.inference.findings import ALL_LEVELS, PER_ALLELE, TABLE
from lps_cli.inference.nested_tests import NestedTests, nested_tests
from lps_cli.inference.null_model import Adjustment, NullModel, Places
from lps_cli.inference.predictor import Contrast, Predictor, centred, crossed
from lps_cli.inference.predictors import Predictors
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

Product = tuple[Contrast, ...]  # one for each member


class InteractionModel(NamedTuple):
    name: str
    contrasts: Product  # none where it has several coefficients
    share: float


class _Fitted(NamedTuple):
    tests: NestedTests
    rows: Array
    statistic: Array


def pair_shares(members: Sequence[Predictor]) -> PairShares:
    return constants.OF_TWO_SNPS if all(m.snp for m in members) else constants.WITH_A_FACTOR


def has_several_levels(member: Predictor) -> bool:
    """Whether its slopes are the levels of a category, which are also tested together."""
    return not member.has_trend and len(member.labels) > 2


class InteractionTest:
    def __init__(
        self, null: NullModel, members: Sequence[Predictor], without: Collection[Places] = ()
    ) -> None:
        self.members, self.cases = list(members), CompleteCases(null, members, without)
        self._untested = 0.0
        self.fits: dict[InteractionModel, _Fitted] = {}

    def values(self, product: Product) -> Array:
        """[member, sample]."""
        pairs = zip(self.members, product, strict=True)
        return np.array([member.values(contrast)[self.cases.chosen] for member, contrast in pairs])

    def _crossed(self, members: Sequence[int]) -> Array:
        """The products of some members' levels."""
        return crossed([self.cases.centred(self.members[at].dummies()) for at in members])

    @lazy
    def mains(self) -> Array:
        """The rows of the null model that holds no interaction."""
        effects = [self.cases.centred(member.whole_effect()) for member in self.members]
        products = self.cases.null.confounders.null_rows(self.members, self.cases.chosen)
        return np.vstack([self.cases.rows, *effects, products])

    def rows_of(self, model: InteractionModel) -> tuple[Array, Array]:
        """The rows of a model's null, and its own."""
        members, null = self.members, self.mains
        if model.contrasts:
            values = self.values(model.contrasts)
            return null, (centred(values) if len(members) == 2 else values).prod(axis=0)[None]
        if model.name == ALL_LEVELS:
            rows = [
                each.rows(each.slopes[:1]) if each.has_trend else each.dummies() for each in members
            ]
            return null, crossed([*map(self.cases.centred, rows)])
        if len(members) == 3:
            null = np.vstack([null, *map(self._crossed, itertools.combinations(range(3), 2))])
        return null, self._crossed(range(len(members)))

    def _test(self, chosen: Sequence[InteractionModel]) -> None:
        """Some models that have the same null."""
        nulls, tested = zip(*map(self.rows_of, chosen), strict=True)
        tests, models = (
            nested_tests(self.cases, nulls[0], np.vstack(tested)),
            list(zip(chosen, tested, strict=True)),
        )
        ends = np.cumsum([len(rows) for _, rows in models])
        free = [
            tests.free(range(end - len(rows), end))
            for (_, rows), end in zip(models, ends, strict=True)
        ]
        testable = [
            (model, rows) for (model, _), rows in zip(models, free, strict=True) if len(rows)
        ]
        statistics = tests.statistics([rows for _, rows in testable])
        for (model, rows), statistic in zip(testable, statistics, strict=True):
            self.fits[model] = _Fitted(tests, rows, statistic)

    def _test_pair(self) -> None:
        split = pair_shares(self.members)
        together = any(map(has_several_levels, self.members)) and any(
            m.has_trend for m in self.members
        )
        shares = self._product_shares(split.slopes / (1 + together), split.splits)
        products = self._strongest(list(shares), constants.MOST_PRODUCTS)
        self._untested = sum(shares.values()) - sum(shares[each] for each in products)
        models = [InteractionModel(self._name(each), each, shares[each]) for each in products]
        models += [InteractionModel(ALL_LEVELS, (), split.slopes / 2)] * together
        models += [InteractionModel(TABLE, (), split.table)] * self._has_table
        if models:
            self._test(models)

    @property
    def _has_table(self) -> bool:
        return _freedom(self.members) <= constants.MOST_FREEDOM

    def _product_shares(self, of_slopes: float, of_splits: float) -> dict[Product, float]:
        shares: dict[Product, float] = defaultdict(float)  # a factor's slopes may be its splits
        slopes = [zip(member.slopes, member.slope_shares(), strict=True) for member in self.members]
        for (one, own), (other, more) in itertools.product(*slopes):
            shares[one, other] += of_slopes * own * more
        splits = list(itertools.product(*(member.splits for member in self.members)))
        for product in splits:
            shares[product] += of_splits / len(splits)
        merged: dict[Product, float] = defaultdict(float)
        alike = [member.first_alike() for member in self.members]
        for (one, other), share in shares.items():  # as a SNP of two genotypes has one contrast
            if one in alike[0] and other in alike[1]:
                merged[alike[0][one], alike[1][other]] += share
        return merged

    def _strongest(self, products: list[Product], most: int) -> list[Product]:
        """Of very many, those whose carriers' residuals stand out most, and any with a trend."""
        if len(products) <= most:
            return products
        cases, shape = self.cases, [len(member.labels) for member in self.members]
        cell = np.ravel_multi_index([member.level[cases.chosen] for member in self.members], shape)
        residual, variance = (
            np.bincount(cell, each[cases.chosen], math.prod(shape)).reshape(shape)
            for each in (cases.null.residual, cases.null.fit.variance)
        )
        margins = [variance.sum(tuple(set(range(len(shape))) - {at})) for at in range(len(shape))]

        def score(product: Product) -> float:
            if any(each.by_level is None for each in product):
                return math.inf
            codes = [np.array(each.by_level) for each in product]
            if len(shape) == 2:
                codes = [
                    c - c @ margin / margin.sum() for c, margin in zip(codes, margins, strict=True)
                ]
            row = functools.reduce(np.multiply.outer, codes)
            return round(float((row * residual).sum() ** 2 / ((row**2 * variance).sum() + 0.5)), 9)

        return [
            products[at]
            for at in sorted(np.argsort([*map(score, products)], kind="stable")[-most:])
        ]

    def _name(self, contrasts: Sequence[Contrast]) -> str:
        pairs = list(zip(self.members, contrasts, strict=True))
        plain = all(c == m.slopes[0] and (len(m.labels) == 2 or m.has_trend) for m, c in pairs)
        is_per_allele = plain and len(pairs) == 2 and any(m.snp for m, _ in pairs)
        return PER_ALLELE if is_per_allele else " & ".join(contrast.name for contrast in contrasts)

    def _test_cells(self, cells: list[Product], share: float) -> None:
        """Each product of sides is adjusted for the main effects. The best few are refitted."""
        cells = self._strongest(cells, 64)
        rows = np.array([self.values(cell).prod(axis=0) for cell in cells])
        best: Iterable[int] = range(len(cells))
        if len(cells) > constants.MOST_CELLS:
            scores = nested_tests(self.cases, self.mains, rows).scores()
            best = np.argsort(-scores.round(9), kind="stable")[: constants.MOST_CELLS]
        self._test([InteractionModel(self._name(cells[at]), cells[at], share) for at in best])

    def product_tests(self, values: Array) -> NestedTests:
        """The product of rows [member, sample], adjusted for the products of fewer."""
        values = centred(values)
        fewer = [
            np.prod(each, axis=0)
            for size in range(2, len(values))
            for each in itertools.combinations(values, size)
        ]
        return nested_tests(self.cases, np.vstack([self.mains, *fewer]), values.prod(axis=0)[None])

    def log_p_of_product(self, values: Array, padded: bool = True) -> float | None:
        tests = self.product_tests(values)
        free = tests.free([0])
        return float(log_tail(tests.statistics([free], padded)[0])) if len(free) else None

    def run(self, log_share: float, rivals: int, cell: Product = ()) -> "Refitted | None":
        """None if no model can be tested. `rivals` is how many could be an idle member.

        Sets of more than three are tested in the one `cell` that a pattern names.
        """
        if not self.cases.is_testable:
            return None
        sides = [member.sides for member in self.members]
        cells = math.prod(map(len, sides))
        if len(sides) == 2:
            self._test_pair()
        elif len(sides) == 3:
            if self._has_table:
                self._test([InteractionModel(TABLE, (), constants.TRIPLE_TABLE_SHARE)])
            self._test_cells(
                list(itertools.product(*sides)), (1 - constants.TRIPLE_TABLE_SHARE) / cells
            )
        else:
            self._test_cells([cell], 1 / cells)
        if not self.fits:
            return None
        evidence = self._evidence(log_share)
        guarded = (
            evidence if len(sides) == 2 else self._guarded(evidence, rivals * max(map(len, sides)))
        )
        model = self._plainest(guarded)
        log_p, strength = (
            float(logsumexp(list(each.values()))) - math.log(constants.MARGIN)
            for each in (guarded, evidence)
        )
        return Refitted(self, model, -log_p, strength, *self.fits[model][:2])

    def _evidence(self, log_share: float) -> dict[InteractionModel, float]:
        """log(share ÷ p) for each model. A pair's untestable models give up their shares."""
        is_pair = len(self.members) == 2
        total = sum(model.share for model in self.fits) + self._untested if is_pair else 1.0
        log_p = log_tail(
            *np.array([(fit.statistic, len(fit.rows)) for fit in self.fits.values()]).T
        )
        return {
            model: math.log(model.share / total) + log_share - own
            for model, own in zip(self.fits, log_p, strict=True)
        }

    def _guarded(
        self, evidence: dict[InteractionModel, float], rivals: int
    ) -> dict[InteractionModel, float]:
        """A real pair with an idle third member has strong cells too. So the best cell counts for
        no more than its test beyond its own lower products, corrected for all idle rivals."""
        if not (cells := [model for model in evidence if model.contrasts]):
            return evidence
        best = max(cells, key=evidence.__getitem__)
        guard = -(self.log_p_of_product(self.values(best.contrasts)) or 0.0) - math.log(rivals)
        table = {model: value for model, value in evidence.items() if not model.contrasts}
        return {best: min(evidence[best], guard)} | table

    def _plainest(self, evidence: dict[InteractionModel, float]) -> InteractionModel:
        """The best model with one coefficient, unless a larger one fits significantly better."""
        ranked = sorted(evidence, key=lambda model: -round(evidence[model], 6))
        single = next((model for model in ranked if model.contrasts), ranked[0])
        if single is ranked[0] or len(self.members) > 2:
            return ranked[0]
        table = self.fits[ranked[0]]
        left = log_tail(table.statistic - self.fits[single].statistic, max(len(table.rows) - 1, 1))
        return ranked[0] if left < math.log(constants.MORE_BESIDE_THE_TABLE) else single


class Refitted(NamedTuple):
    test: InteractionTest
    model: InteractionModel  # the one to report
    log_p: float  # of the models together, over the set's share of α
    strength: float  # −log_p without the guard of a cell, by which a triple may displace its pair
    tests: NestedTests
    rows: Array  # the model's, in the design of `tests`

    def own_log_p(self) -> float:
        """Of the reported model alone, without pseudo-samples or any correction."""
        return float(log_tail(self.tests.statistics([self.rows], padded=False)[0], len(self.rows)))


def _freedom(members: Sequence[Predictor]) -> int:
    return math.prod(len(member.labels) - 1 for member in members)


def interaction_adjustment(members: Sequence[Predictor]) -> Adjustment:
    """All that an accepted set could explain, so that none of it turns up again elsewhere."""
    levels = [centred(member.dummies()) for member in members]
    rows = [member.whole_effect() for member in members]
    for size in range(2, len(members) + 1):
        for each in itertools.combinations(range(len(levels)), size):
            if _freedom([members[at] for at in each]) <= constants.MOST_FREEDOM:
                rows.append(crossed([levels[at] for at in each]))
    if len(members) == 2 and any(member.measured is not None for member in members):
        rows.append(crossed([centred(member.rows(member.slopes)) for member in members]))
    return Adjustment.of(np.vstack(rows))


class Tester(NamedTuple):
    """Tests sets in one null model."""

    predictors: Predictors
    null: NullModel
    weights: AlphaWeights

    def members(self, places: Places) -> list[Predictor]:
        return [self.predictors[place] for place in places]

    def test(
        self, places: Places, cell: Product = (), without: Collection[Places] = ()
    ) -> Refitted | None:
        """Without its own adjustment, or that of a larger set that holds it."""
        own = [each for each in self.null.accepted if set(places) <= set(each)]
        test = InteractionTest(self.null, self.members(places), {*own, *without})
        log_share = float(self.weights.log_share(np.array([places]))[0])
        return test.run(log_share, len(self.weights.places) - len(places) + 1, cell)
