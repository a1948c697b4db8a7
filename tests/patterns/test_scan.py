"""The scan against plain enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lps_cli.coding.matrix import NumericCodes, VariableMatrix
from lps_cli.patterns.counting import all_patterns, candidates_by_order
from lps_cli.patterns.engines import CarrierEngine, WordEngine
from lps_cli.patterns.factory import make_space
from lps_cli.patterns.space import top_hits
from lps_cli.runtime import bits, processor
from lps_cli.runtime.processor import Processor
from lps_cli.runtime.workers import Workers
from tests.patterns.spaces import ENGINES, space_on
from tests.support import explicit


@st.composite
def spaces(draw):
    """Rows that include duplicate, constant and nested ones, and residuals of several shapes."""
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    samples = draw(st.sampled_from([2, 5, 31, 32, 33, 63, 64, 65, 100, 257, 600]))
    order = draw(st.integers(1, 6))
    variables = draw(st.integers(1, {1: 80, 2: 80, 3: 22}.get(order, 10)))
    rows = generator.random((variables, samples)) < generator.uniform(0.05, 0.95, (variables, 1))
    for place in range(variables):
        other = rows[generator.integers(variables)]
        odd = [other, False, True, other & rows[place], ~other]
        kind = generator.integers(20)
        rows[place] = odd[kind] if kind < len(odd) else rows[place]
    column = np.sort(generator.integers(0, variables, variables))
    outcome = generator.random(samples) < 0.3
    shapes = {
        "null": outcome - outcome.mean(),
        "fitted": outcome - generator.beta(1, 3, samples),
        "heavy": generator.standard_cauchy(samples),
        "tiny": 1e-9 * generator.standard_normal(samples),
    }
    anchored = draw(st.sampled_from([None, generator.random(variables) < 0.2]))
    search = rows, column, order, draw(st.integers(1, 4)), anchored
    return search, shapes[draw(st.sampled_from(list(shapes)))]


def enumerated(rows, column, order, anchored):
    patterns, values = explicit(rows, column, order)
    kept = [anchored is None or len(p) == 1 or any(anchored[v] for v in p) for p in patterns]
    return list(itertools.compress(patterns, kept)), values[kept]


def truth(rows, column, order, support, anchored):
    patterns, values = enumerated(rows, column, order, anchored)
    counts = values.sum(axis=1)
    usable = (counts >= support) & (counts < rows.shape[1])
    return list(itertools.compress(patterns, usable)), values[usable]


def check(hits, patterns, statistics, floor, keep, scale):
    expected = np.sort(statistics[statistics > floor + 1e-9 * scale])[::-1][:keep]
    np.testing.assert_allclose(hits.statistics[: len(expected)], expected, atol=1e-9 * scale)
    assert (hits.statistics[len(expected) :] <= floor + 2e-9 * scale).all()
    of = dict(zip(patterns, statistics, strict=True))
    assert len(set(hits.patterns())) == len(hits.statistics)
    np.testing.assert_allclose([of[p] for p in hits.patterns()], hits.statistics, atol=1e-9 * scale)


def scan(space, residual, floor, keep):
    residual = bits.padded(residual)
    parts = [space.main_effects(residual, floor, keep), space.interactions(residual, floor, keep)]
    return top_hits(parts, keep)


@pytest.mark.parametrize("engine", ENGINES)
@given(spaces(), st.sampled_from([0.0, 0.5, 0.95]), st.sampled_from([1, 7, 5000]), st.booleans())
def test_largest_sums_equal_enumeration(engine, case, share, keep, cut_up):
    search, residual = case
    patterns, values = truth(*search)
    sums, space = np.abs(values @ residual), space_on(engine, *search, cut_up=cut_up)
    floor = share * sums.max(initial=0)
    check(scan(space, residual, floor, keep), patterns, sums, floor, keep, np.abs(residual).sum())


@pytest.mark.parametrize("engine", ENGINES)
@given(spaces(), st.sampled_from([1, 10]))
def test_largest_standardised_sums_equal_enumeration(engine, case, keep):
    search, residual = case
    patterns, values = truth(*search)
    statistics = np.abs(values @ residual) / np.sqrt(values.var(axis=1) * len(residual))
    hits = space_on(engine, *search).most_associated(bits.padded(residual), keep)
    check(hits, patterns, statistics, 0.0, keep, np.abs(residual).sum())


@pytest.mark.parametrize("engine", ENGINES)
@given(spaces(), st.sampled_from([0.001, 0.05, 1.0]), st.booleans(), st.booleans())
def test_bounds_remembered_from_earlier_scans_lose_nothing(engine, case, drift, cut_up, primed):
    search, residual = case
    patterns, values = truth(*search)
    space, generator = space_on(engine, *search, cut_up=cut_up), np.random.default_rng(0)
    if primed:
        space.most_associated(bits.padded(residual), 1)
    for share in (0.99, 0.9, 0.95, 0.7, 0.8, 0.3):
        residual = residual + drift * residual.std() * generator.standard_normal(len(residual))
        sums = np.abs(values @ residual)
        floor = share * sums.max(initial=0)
        check(scan(space, residual, floor, 20), patterns, sums, floor, 20, np.abs(residual).sum())


@pytest.mark.parametrize(("engine", "run"), [(WordEngine, 32), (CarrierEngine, 224)])
@pytest.mark.parametrize("standardised", [False, True])
def test_a_child_that_gathers_every_error_of_its_parent_is_found(engine, run, standardised):
    """Random children stay far within the bound, and would pass one that is too small.

    This one has the upper half of each run of samples that share a weight.
    """
    place = np.arange(1024)
    parent, residual = place < 224, np.where(place < 224, 1 + place / 1e4, 0.0)
    rows = np.array([parent, ~parent | (place % run >= run // 2)])
    space, exact = space_on(engine, rows), residual @ rows[1] * (1 - 1e-7)
    if standardised:
        hits = space.most_associated(residual, 3, exact / np.sqrt(112 * (1 - 112 / 1024)))
    else:
        hits = space.interactions(residual, exact, 1)
    assert (0, 1) in hits.patterns()


@given(spaces())
def test_candidates_are_counted_and_listed(case):
    rows, column, order, _, anchored = case[0]
    patterns = enumerated(rows, column, order, anchored)[0]
    assert list(all_patterns(column, order, anchored)) == patterns
    counts = np.bincount([len(p) for p in patterns])[1:].tolist()
    assert candidates_by_order(column, order, anchored) == counts


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("samples", "variables", "order"), [(700, 1100, 2), (40_000, 40, 2), (300, 110, 3)]
)
def test_a_scan_of_many_units_is_exact_on_any_threads(engine, samples, variables, order):
    generator = np.random.default_rng(1)
    rows = generator.random((variables, samples)) < generator.uniform(0.1, 0.8, (variables, 1))
    residual = (generator.random(samples) < 0.4) - generator.beta(2, 3, samples)
    x = rows.astype(float)
    sums = np.triu((x * residual) @ x.T).ravel()
    if order == 3:
        triples = [
            np.triu((x[at + 1 :] * x[at] * residual) @ x[at + 1 :].T, 1).ravel()
            for at in range(variables)
        ]
        sums = np.concatenate([sums, *triples])
    found = []
    for threads in (1, 3):
        with Workers(threads) as workers:
            space = space_on(engine, rows, order=order, cut_up=True, workers=workers)
            found.append(scan(space, residual, 0, 300))
    np.testing.assert_allclose(found[0].statistics, np.sort(np.abs(sums))[::-1][:300])
    assert found[0].patterns() == found[1].patterns()


def test_many_samples_are_estimated_first_and_lose_nothing():
    """From 8,192 samples, main effects and the movement of bounds also rest on estimates."""
    generator = np.random.default_rng(5)
    rows = generator.random((530, 8200)) < generator.uniform(0.02, 0.6, (530, 1))
    x, space = rows.astype(np.float64), space_on(CarrierEngine, rows)
    residual = (generator.random(8200) < 0.4) - generator.beta(2, 3, 8200)
    for step in range(3):
        residual = residual - 0.02 * step * (x[step] * x[step + 5] - 0.1)
        sums = (x * residual) @ x.T
        largest = np.sort(np.abs(np.triu(sums)).ravel())[::-1][:50]
        hits = scan(space, residual, largest[-1] * 0.999999, 60)
        np.testing.assert_allclose(hits.statistics, largest)
    mains = space.main_effects(bits.padded(residual), 0, 9).statistics
    np.testing.assert_allclose(mains, np.sort(np.abs(sums.diagonal()))[::-1][:9])
    rough = space.rough_sums([(), (3,)], bits.padded(residual))
    assert np.abs(rough - [sums.diagonal(), sums[3]]).max() < 0.02 * np.linalg.norm(residual)


def test_the_processor_chooses_the_scan_but_not_its_units(monkeypatch):
    def plan(traits, variables, samples, anchored=None):
        monkeypatch.setattr(processor, "assumed", traits)
        ones = np.full((variables, samples // 64), 0x0101010101010101, np.uint64)
        matrix = VariableMatrix(ones, samples, np.arange(variables))
        return make_space(matrix, 2, anchored=anchored)._plan

    for sizes in ((8000, 2048), (600, 64_000, np.arange(600) < 1)):
        plain, counting = plan(Processor(), *sizes), plan(Processor(word_scan=10), *sizes)
        assert (plain[0], counting[0]) == (CarrierEngine, WordEngine)
        assert np.array_equal(plain[1], counting[1])
    assert plan(Processor(), 60, 2048)[0] is WordEngine


@pytest.mark.parametrize("anchored", [None, np.isin(np.arange(11), [1, 9])])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_numeric_variables_answer_the_same_questions(order, anchored):
    generator = np.random.default_rng(2)
    calls, dense = generator.integers(0, 3, (9, 70)), generator.standard_normal((2, 70))
    raw, centre, scale = np.vstack([calls, dense]), generator.random(11), 0.5 + generator.random(11)
    packed = np.vstack([calls, np.zeros((2, 70))])
    codes = NumericCodes(bits.pack(packed == 2), centre, scale, dense, np.r_[[-1] * 9, 0, 1])
    column = np.array([0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
    space = make_space(
        VariableMatrix(bits.pack(packed == 1), 70, column, codes), order, anchored=anchored
    )
    patterns, values = enumerated((raw - centre[:, None]) / scale[:, None], column, order, anchored)
    residual = generator.standard_normal(70)
    check(scan(space, residual, 0, 25), patterns, np.abs(values @ residual), 0, 25, 70)
    statistics = np.abs(values @ residual) / np.sqrt(70 * values.var(axis=1))
    check(space.most_associated(bits.padded(residual), 25), patterns, statistics, 0, 25, 70)


def test_equivalents_put_the_lowest_order_and_then_the_earliest_first():
    a, b, c = np.random.default_rng(3).random((3, 200)) < 0.5
    space = make_space(VariableMatrix.of_booleans(np.array([a, b, c, a, a & b])), 2)
    assert space.equivalents((1, 3)) == [(4,), (0, 1), (1, 3)]
    assert space.equivalents((2, 3)) == [(0, 2), (2, 3)]
    anchored = make_space(space.matrix, 2, anchored=np.arange(5) == 3)
    assert anchored.equivalents((1, 3)) == [(4,), (1, 3)]
