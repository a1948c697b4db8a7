"""Against PLINK itself: the files that it writes, and its filters and tests."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lps_cli.genotypes.bed import BedCalls
from lps_cli.genotypes.calls import pack_calls
from lps_cli.options import DataOptions
from lps_cli.simulation.files import write_bed
from lps_cli.study.load import load_study
from tests.support import EXAMPLE, QUICK, coefficients_of, lps, program, table


def plink(version, *arguments):
    command = [
        program(f"plink{version}"),
        "--threads",
        "1",
        "--memory",
        "1000",
        *map(str, arguments),
    ]
    subprocess.run(command, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("version", "export", "data"),
    [
        ("1.9", "--recode A", "--table copy.raw"),
        ("1.9", "--recode vcf bgz", "--vcf copy.vcf.gz --pheno pheno.txt"),
        ("2", "--export A", "--table copy.raw"),
        ("2", "--export AD include-alt", "--table copy.raw"),
        ("2", "--make-pgen vzs", "--pfile copy"),
        ("2", "--export vcf id-paste=iid", "--vcf copy.vcf --pheno pheno.txt"),
        ("2", "--export bcf", "--vcf copy.bcf --pheno pheno.txt"),
    ],
)
def test_every_export_gives_one_model(example_run, version, export, data):
    plink(version, "--bfile", EXAMPLE / "study", "--allow-no-sex", *export.split(), "--out", "copy")
    fam = pd.read_csv(EXAMPLE / "study.fam", sep=" ", header=None)
    fam[[0, 1, 5]].to_csv("pheno.txt", sep=" ", header=False, index=False)
    factors = pd.read_csv(EXAMPLE / "factors.tsv", sep="\t")
    factors.sample(frac=1, random_state=0).to_csv("factors.csv", index=False)
    lps("run", *data.split(), "--factors", "factors.csv", "-q", 3, *QUICK, "--out", "out")
    ours, expected = table("out/model.tsv"), table(example_run / "model.tsv")
    pd.testing.assert_frame_equal(ours.iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-8)
    # PLINK 2 heads a .raw column with the reference allele alone, which then names the variable.
    if export != "--export A":
        assert list(coefficients_of("out")) == list(coefficients_of(example_run))


@pytest.fixture
def patchy():
    plink("1.9", "--dummy", 300, 200, 0.04, "acgt", "--seed", 1, "--make-bed", "--out", "dummy")


def test_filters_keep_what_plink_keeps(patchy):
    Path("remove.txt").write_text("".join(f"per{at} per{at}\n" for at in range(0, 300, 7)))
    Path("exclude.txt").write_text("snp3\nsnp10 snp11\n")
    options = {
        "remove": "remove.txt",
        "exclude": "exclude.txt",
        "mind": 0.055,
        "geno": 0.045,
        "maf": 0.47,
    }
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    plink("1.9", "--bfile", "dummy", *flags, "--make-bed", "--out", "kept")
    ours, theirs = (
        load_study(DataOptions(bfile="dummy", **options)),
        load_study(DataOptions(bfile="kept")),
    )
    assert 20 < len(ours.snps) < 150 and 150 < ours.size < 250
    assert (ours.column_names, ours.samples.iid) == (theirs.column_names, theirs.samples.iid)


def test_the_screen_equals_plinks_logistic_regression():
    plink(
        "2", "--bfile", EXAMPLE / "study", "--glm", "allow-no-covars", "no-firth", "--out", "peer"
    )
    lps("screen", "--bfile", EXAMPLE / "study", "--coding", "additive", "--out", "out")
    ours, theirs = table("out/screen.tsv"), table("peer.PHENO1.glm.logistic")
    assert ours.allele.tolist() == theirs.A1.tolist()
    np.testing.assert_allclose(np.exp(ours.effect_1), theirs.OR, rtol=1e-4)
    np.testing.assert_allclose(ours.p, theirs.P, rtol=5e-3)


@given(st.integers(0, 10**6), st.integers(1, 200), st.integers(1, 9), st.booleans())
def test_the_direct_path_to_bit_planes_reads_what_bed_reader_does(seed, samples, count, everyone):
    generator = np.random.default_rng(seed)
    calls = generator.integers(-1, 3, (count, samples), np.int8)
    write_bed(Path("calls.bed"), calls)
    source, variants = BedCalls(Path("calls.bed"), samples, count), generator.permutation(count)[:5]
    chosen = None if everyone else generator.permutation(samples)[: 1 + samples // 2]
    expected = pack_calls(calls[variants] if everyone else calls[np.ix_(variants, chosen)])
    assert np.array_equal(source.by_bed_reader(variants, chosen), expected)
    assert np.array_equal(source.read(variants, chosen), expected)
