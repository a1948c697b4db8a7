"""No finding depends on an order, a name, the counted allele, or factors that do nothing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lps_cli
from lps_cli.simulation.files import write_bed
from tests.inference.studies import frame_of
from tests.inference.test_shortcuts import awkward_study
from tests.support import lps, table


def findings(result, names=None):
    mains, sets = result[0], result[1].query("verdict != 'not shown'")
    rows = [*zip(mains.column, mains.p_main, strict=True)]
    rows += zip(sets["columns"], sets.p_interaction, strict=True)
    return {frozenset((names or {}).get(n, n) for n in name.split(" & ")): p for name, p in rows}


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.booleans())
def test_orders_names_and_counted_alleles_change_nothing(seed, quantitative):
    generator, study = np.random.default_rng(seed), awkward_study("factors", seed, 10, 1200)
    counts = dict(zip(study.snp_names, study.snps, strict=True))
    frame = pd.DataFrame(study.outcomes | counts | study.factors)
    frame["y"] += quantitative * generator.normal(0, 0.5, len(frame))
    expected = findings(lps_cli.interactions(frame))
    turned = generator.choice(study.snp_names, 5, replace=False)
    frame[turned] = 2 - frame[turned]
    names = dict(
        zip(generator.permutation(list("abcdefghijklm")).tolist(), frame.columns[1:], strict=True)
    )
    names = {f"v_{new}{new}": old for new, old in names.items()}
    frame = frame.rename(columns={old: new for new, old in names.items()})
    frame = frame.iloc[generator.permutation(len(frame)), generator.permutation(frame.shape[1])]
    assert findings(lps_cli.interactions(frame), names) == pytest.approx(expected, rel=0.02, abs=0)


def test_nor_does_the_order_of_filesets():
    study, ids = awkward_study("linked", 3, 20, 1200), [f"s{at}" for at in range(1200)]
    fam = pd.DataFrame({"f": ids, "i": ids, "p": 0, "m": 0, "s": 0, "y": study.outcomes["y"] + 1})
    found = []
    for prefixes in ("ab", "ba"):
        for chromosome, (prefix, rows) in enumerate(
            zip(prefixes, np.split(np.arange(20), 2), strict=True), 1
        ):
            write_bed(Path(f"{prefix}.bed").absolute(), study.snps[rows])
            fam.to_csv(f"{prefix}.fam", sep=" ", header=False, index=False)
            bim = (f"{chromosome} snp{at} 0 {2_000_000 * (at + 1)} G A\n" for at in rows)
            Path(f"{prefix}.bim").write_text("".join(bim))
        lps("interactions", "--bfile", "a", "--bfile", "b", "--out", prefixes)
        found.append(
            findings([table(f"{prefixes}/{n}.tsv") for n in ("main_effects", "interactions")])
        )
    assert found[0] and found[1] == pytest.approx(found[0], rel=0.02, abs=0)


def test_seventy_idle_factors_cost_a_pair_only_their_number():
    generator, study = np.random.default_rng(0), awkward_study("plain", 0, 8, 2000)
    smoking = generator.integers(0, 2, 2000)
    logit = 1.8 * (study.snps[3] - study.snps[3].mean()) * (smoking - 0.5)
    frame = frame_of(study).assign(y=1 * (generator.logistic(size=2000) < logit))
    idle = pd.DataFrame({f"idle{at}": generator.integers(0, 2, 2000) for at in range(69)})
    few, many = (
        findings(
            lps_cli.interactions(
                pd.concat([frame, each.assign(smoking=smoking)], axis=1), with_=[*each, "smoking"]
            )
        )
        for each in (idle.iloc[:, :0], idle)
    )
    pair = frozenset(["snp4", "smoking"])
    assert few[pair] < many[pair] < 5000 * few[pair] < 1e-10
