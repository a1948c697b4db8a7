"""A model's variants are found in another cohort by what they are."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lps_cli
from lps_cli.coding.columns import code_study
from lps_cli.errors import DataError
from lps_cli.options import CodingOptions, DataOptions
from lps_cli.prediction.scoring import matched_columns
from lps_cli.study.cohort import FileCohort
from lps_cli.study.load import load_study
from lps_cli.study.outcome import OutcomeCoding
from tests.genotypes.written import fileset, lines
from tests.support import QUICK, lps, model_of

STUDY = fileset(missing=0)


def with_variants(change, study=STUDY):
    return replace(study, bim=[change(*row) for row in study.bim])


def variables(**source):
    study = load_study(DataOptions(**source, pheno=STUDY.write_pheno()))
    return code_study(study, CodingOptions()).definitions


def copies(model, **source):
    columns = matched_columns(model, FileCohort(DataOptions(**source)))
    return np.column_stack([column.values for column in columns.values()])


@pytest.fixture
def model(caplog):
    caplog.set_level("INFO", "lps")
    return variables(bfile=STUDY.write("s"))


def test_other_names_are_matched_by_place_and_alleles(model, caplog):
    renamed = with_variants(lambda c, _, at, a, b: (f"chr{c}", f"{c}:{at}", at, a, b))
    np.testing.assert_array_equal(copies(model, vcf=renamed.write_vcf("t.vcf")), STUDY.calls)
    assert "by position and alleles, which needs one build: rs0 as 1:1000" in caplog.text
    turned = with_variants(
        lambda c, _, at, a, b: (c, ".", at, b, a), replace(STUDY, calls=2 - STUDY.calls)
    )
    decoys = with_variants(lambda c, name, at, _, b: (c, name, at, "T", b), fileset(5))
    both = replace(
        STUDY, calls=np.hstack([decoys.calls, turned.calls]), bim=decoys.bim + turned.bim
    )
    np.testing.assert_array_equal(copies(model, bfile=both.write("t")), STUDY.calls)


def test_a_place_alone_is_no_match(model):
    other = with_variants(lambda c, name, at, _, b: (c, f"x{name}", at, "T", b))
    with pytest.raises(DataError, match="At the place of 'rs0', xrs0 has the alleles T/A"):
        copies(model, bfile=other.write("t"))
    with pytest.raises(DataError, match="needs 'rs0'"):
        copies(model, bfile=with_variants(lambda c, name, *rest: (9, f"x{name}", *rest)).write("t"))


def test_on_another_build_only_names_count(model, caplog):
    lifted = with_variants(lambda c, name, at, a, b: (c, name, at + 1000, a, b))
    np.testing.assert_array_equal(copies(model, bfile=lifted.write("t")), STUDY.calls)
    assert "at another position than in the model" in caplog.text
    lifted.bim[1] = (1, "new", *lifted.bim[1][2:])
    with pytest.raises(DataError, match="rs1 could be found only by position"):
        copies(model, bfile=lifted.write("t"))


@pytest.mark.parametrize("minor", ["alternate", "reference"])
def test_a_site_that_has_gained_an_allele(minor, caplog):
    study = STUDY if minor == "alternate" else replace(STUDY, calls=2 - STUDY.calls)
    model = variables(vcf=study.part([1]).write_vcf("s.vcf"))
    *header, record = Path("s.vcf").read_text().splitlines()
    fields = record.replace("\tG\t", "\tT,G\t").split("\t")
    fields[9:] = ["0/1", "1/2", *(call.replace("1", "2") for call in fields[11:])]
    Path("t.vcf").write_text("\n".join(header) + "\n" + lines([fields]))
    first = [0, 1] if minor == "alternate" else [1, 0]
    assert copies(model, vcf="t.vcf")[:, 0].tolist() == [*first, *STUDY.calls[2:, 1]]
    assert "allele T, which the model never saw, is carried by 2 samples" in caplog.text


def test_an_insertion_is_not_a_deletion(caplog):
    deletion = with_variants(lambda c, _, at, *__: (c, f"{c}:{at}", at, "C", "CA")).part([1])
    insertion = with_variants(lambda c, name, at, a, b: (c, name, at, b, a), deletion)
    data = "--vcf", deletion.write_vcf("del.vcf"), "--pheno", STUDY.write_pheno()
    lps("run", *data, *QUICK, "--out", "out")
    refused = lps("predict", "--model", "out", "--vcf", insertion.write_vcf("ins.vcf"), status=1)
    assert "one is an insertion and the other a deletion" in refused.stderr
    model, calls = variables(vcf="del.vcf"), STUDY.calls[:, [0, 1]]
    both = replace(STUDY, calls=calls, bim=insertion.bim + deletion.bim)
    np.testing.assert_array_equal(copies(model, vcf=both.write_vcf("t.vcf")), calls[:, 1:])
    assert "insertion" not in caplog.text
    copies(model, bfile=insertion.write("t"))
    assert "only VCF files tell which is the reference" in caplog.text
    with pytest.raises(DataError, match="More than one variant"):
        copies(model, bfile=both.write("t"))


def test_an_unknown_allele_is_not_a_non_carrier(model):
    def one_sample(heading):
        Path("t.raw").write_text(f"FID IID PAT MAT SEX PHENOTYPE {heading}\nf i 0 0 1 2 0\n")
        return copies([each for each in model if each.column == "rs1"], table="t.raw").item()

    assert (one_sample("rs1_0(/G)"), one_sample("rs1_0(/A)"), one_sample("rs1_A")) == (2, 0, 2)
    with pytest.raises(DataError, match="unknown allele of 'rs1'"):
        one_sample("rs1_0")


@pytest.mark.parametrize("spelling", [("T", "Y", "C", "N"), ("AT/AT", "AT/-", "-/-", "NA")])
def test_one_sample_is_read_as_it_is_in_its_table(spelling):
    calls = fileset().calls[:, 1]
    frame = pd.DataFrame({"y": [row[5] for row in STUDY.fam], "rs1": np.array(spelling)[calls]})
    model = lps_cli.fit(frame)
    expected = model.predict(frame).logit
    assert expected.nunique() > 1
    for row in np.unique(calls, return_index=True)[1]:
        assert model.predict(frame[row : row + 1]).logit[row] == expected[row]


def test_values_outside_those_of_the_study_are_warned_of(caplog):
    age = np.random.default_rng(0).integers(40, 80, 300)
    frame = pd.DataFrame({"y": (age > 60) ^ (np.arange(300) % 7 == 0), "age": age})
    lps_cli.fit(frame).save("model.json")
    model = lps_cli.load("model.json")
    assert model_of(".")["checks"].popitem()[1] == {"span": [40, 79]}
    model.predict(frame.assign(age=[80, *age[1:]]))
    assert not caplog.text
    for values, count in ((age * 12, "300 samples"), ([999, *age[1:]], "1 sample")):
        model.predict(frame.assign(age=values))
        assert f"{count} outside the range of the model's study, 40 to 79" in caplog.text


def test_a_cohort_gives_its_outcome_and_covariates():
    rows = [
        (row[1], at % 2, "NA" if at == 1 else at % 3 // 2, at % 5)
        for at, row in enumerate(STUDY.fam)
    ]
    Path("p.txt").write_text(lines([("IID", "y", "asthma", "pc"), *rows]))
    Path("first.txt").write_text("I0\n")
    files = {"bfile": STUDY.write("s"), "pheno": "p.txt", "covar": "p.txt", "remove": "first.txt"}
    cohort = FileCohort(DataOptions(**files))
    assert cohort.outcome(OutcomeCoding("other", "1", "0"))[0][:3].tolist() == [1, 0, 1]
    np.testing.assert_array_equal(
        cohort.outcome(OutcomeCoding("asthma", "1", "0"))[0][:3], [np.nan, 1, 0]
    )
    (pc,) = cohort.covariates(["y", "asthma"])
    assert pc.values[:3].tolist() == [1, 2, 3]
