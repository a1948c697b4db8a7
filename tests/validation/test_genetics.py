"""A small, seeded part of the validation on genetics."""

import functools
import itertools

import numpy as np
import pytest
from scipy.stats import binom

from lps_cli.simulation.genetics import TWO_LOCUS
from lps_cli.simulation.scenarios import simulate
from tests.validation import designs, exposures, interactions, relatives, traits
from tests.validation.genetic_studies import findings_of, placed_study


def assert_rare(runs_of):
    """Each row of `runs_of` has three runs, and a row with any false finding gets twelve more.
    A row that fails half the time passes once in seven, and a sound one fails once in 2,000."""
    for name, false in runs_of.items():
        count = sum(map(false, range(3)))
        assert count == 0 or count + sum(map(false, range(3, 15))) <= 4, name


def test_studies_without_interaction_seldom_show_one():
    assert_rare(
        {
            scenario: functools.partial(interactions.false_interaction, scenario, order=2)
            for scenario in interactions.WITHOUT_INTERACTION
        }
    )


@pytest.mark.parametrize(
    "make", [each for each in designs.WITHOUT_FALSE_FINDINGS if each is not designs.untyped_in_mice]
)
def test_designs_that_gave_false_findings_seldom_do(make):
    """Most of these failed in nine runs of ten."""

    def false(seed):
        main, _, unwarned, real = exposures.outcomes(make, seed)
        return main or unwarned or not real

    assert not false(0) or sum(map(false, range(1, 9))) <= 2


@pytest.mark.parametrize("name", traits.NULLS)
def test_traits_as_they_come_seldom_give_a_pair_without_a_caution(name):
    assert_rare({name: lambda seed: traits.false_findings(name, seed, 2000, 50)[1]})


def test_most_pairs_are_found_and_bring_no_idle_third_column():
    runs = list(itertools.product(TWO_LOCUS, range(2)))
    studies = (simulate(name, seed, variables=20) for name, seed in runs)
    found, _, false, _ = np.sum(
        [interactions.pair_found(each, 3, False) for each in studies], axis=0
    )
    assert found >= 0.6 * len(runs) and false <= binom.isf(0.01, len(runs), 0.05)


def test_each_three_way_xor_is_one_triple(public):
    for path in (public / "studies/gametes_benchmark").glob("xor_3*"):
        study = interactions.gametes_study(path)
        accepted = findings_of(placed_study(study), max_order=3).accepted
        assert [each.columns for each in accepted] == study.interactions


def test_the_coat_colour_loci_are_found_once_each_through_separation(public):
    chromosomes = [
        row["chromosome"] for row in findings_of(interactions.mice(), max_order=1).main_effects
    ]
    assert sorted(chromosomes[:3]) == ["2", "4", "7"] and len(chromosomes) == len(set(chromosomes))


@pytest.mark.parametrize(("method", "false"), [("nothing", True), ("kinship", False)])
def test_kinship_removes_the_false_loci_of_related_mice(public, method, false):
    assert relatives.run(0, "", method)[0] == false and relatives.warned(0)
