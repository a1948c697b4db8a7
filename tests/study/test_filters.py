"""Filters and lists keep what PLINK keeps, also on X, Y and MT and in other species."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lps_cli.errors import DataError, UsageError
from lps_cli.options import DataOptions
from lps_cli.study.hardy_weinberg import exact_p
from lps_cli.study.load import load_study
from tests.genotypes.test_plink import plink
from tests.genotypes.written import fileset, lines


def read(**options):
    return load_study(DataOptions(**options))


def patchy(seed, autosomes, stray_heterozygotes):
    """Each kind of chromosome, rare alleles, inbreeding, unknown sex and uneven gaps."""
    generator, base = np.random.default_rng(seed), fileset(seed, 83, 48)
    kind = np.sort(generator.integers(-1, 5, 48))
    sex = generator.choice([0, 1, 2], 83, p=[0.1, 0.45, 0.45])
    first, second = generator.random((2, 83, 48)) < generator.uniform(0.01, 0.4, 48)
    single = np.outer(sex == 1, (kind == 1) | (kind == 2)) | (kind == 4)
    single &= generator.random(single.shape) >= 0.1 * stray_heterozygotes
    inbred = generator.random((83, 48)) < generator.choice([0, 0.5], 48)
    calls = 1 * first + np.where(single | inbred, first, second)
    gaps = np.add.outer(generator.exponential(0.03, 83), generator.exponential(0.03, 48))
    calls[generator.random(calls.shape) < gaps + 0.9 * np.outer(sex != 1, kind == 2)] = -1
    fam = [(*row[:4], each, row[5]) for row, each in zip(base.fam, sex, strict=True)]
    return replace(base, calls=calls, fam=fam).on(autosomes + kind)


def kept_by(version, options, sexes_left_out="0"):
    flags = [word for k, v in options.items() for word in ("--" + k.replace("_", "-"), v)]
    plink(version, "--bfile", "s", "--allow-no-sex", *flags, "--make-bed", "--out", "kept")
    snps, ids = (Path(f"kept.{each}").read_text().split()[1::6] for each in ("bim", "fam"))
    sexes = Path("kept.fam").read_text().split()[4::6]  # which X and Y need
    return snps, [each for each, sex in zip(ids, sexes, strict=True) if sex != sexes_left_out]


def kept_by_lps(**options):
    study = read(bfile="s", **options)
    return study.column_names, study.samples.iid


FILTERS = {
    "mind": st.sampled_from([0.08, 0.125]),
    "geno": st.sampled_from([0.05, 0.1]),
    "maf": st.sampled_from([0.05, 0.1, 0.2]),
    "chr_set": st.sampled_from([18, 29]),
}


@given(
    st.integers(0, 10**6),
    st.fixed_dictionaries({}, optional=FILTERS | {"hwe": st.sampled_from([0.001, 0.05, 0.5])}),
)
def test_filters_keep_what_plink_1_keeps(seed, options):
    patchy(seed, options.get("chr_set", 22), stray_heterozygotes=True).write("s")
    assert kept_by_lps(chr="all", **options) == kept_by("1.9", options)


@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 10**6), st.fixed_dictionaries({}, optional=FILTERS))
def test_filters_keep_what_plink_2_keeps(seed, options):
    patchy(seed, options.get("chr_set", 22), stray_heterozygotes=False).write("s")
    assert kept_by_lps(chr="all", **options) == kept_by("2", options)


def test_mind_counts_the_chromosomes_that_are_then_left_out():
    study = patchy(1, 22, stray_heterozygotes=True)
    study.write("s")
    names, samples = kept_by_lps(mind=0.08)
    assert (
        samples == kept_by("1.9", {"mind": 0.08}, None)[1] != kept_by_lps(mind=0.08, chr="1-22")[1]
    )
    assert names == [row[1] for row in study.bim if row[0] in (21, 22, 25)]


def test_hwe_tests_the_founders_among_the_controls():
    study = patchy(2, 22, stray_heterozygotes=True)
    fam = [(*row[:2], 0 if at % 3 else "father", 0, *row[4:]) for at, row in enumerate(study.fam)]
    everyone = read(bfile=study.write("s"), hwe=0.2, chr="all").column_names
    replace(study, fam=fam).write("s")
    assert everyone != kept_by_lps(hwe=0.2, chr="all")[0] == kept_by("1.9", {"hwe": 0.2})[0]


@given(st.tuples(*[st.integers(0, 150)] * 3))
def test_the_exact_test_equals_enumeration(counts):
    size, copies = sum(counts), counts[1] + 2 * counts[2]
    ways = {
        h: 2**h * math.comb(size, h) * math.comb(size - h, (copies - h) // 2)
        for h in range(copies % 2, min(copies, size) + 1, 2)
    }
    expected = sum(w for w in ways.values() if w <= ways[counts[1]]) / sum(ways.values())
    assert exact_p(np.array([counts]))[0] == pytest.approx(expected, rel=1e-9, abs=0)


def chromosomes(**options):
    return [int(name) for name in read(**options).snps.variants.chromosome]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ("1-22,X-Y", range(1, 25)),
        ("1-4,22-X", [1, 2, 3, 4, 22, 23]),
        ("1,CHR3-CHR5", [1, 3, 4, 5]),
        ("chr02 4 - 5,par1,chrM", [2, 4, 5, 25, 26]),
        ("1,5-3", None),
        ("1,XX", None),
        ("1,27", None),
        ("1,3-", None),
        ("all,1..3", None),
    ],
)
def test_every_part_of_chr_is_understood_or_refused(parts, expected):
    options = {
        "bfile": fileset(snps=26).on(range(1, 27)).write("s"),
        "chr": tuple(parts.split(",")),
    }
    if expected:
        assert chromosomes(**options) == list(expected)
    else:
        with pytest.raises(UsageError, match=parts.split(",")[1]):
            read(**options)


def test_other_species_keep_their_autosomes(caplog):
    cattle = fileset(snps=30).on(range(1, 31))
    assert chromosomes(bfile=cattle.write("cow"), chr_set=29) == list(range(1, 30))
    assert not caplog.text
    assert chromosomes(bfile="cow") == list(range(1, 31))
    assert "not taken for human" in caplog.text
    assert chromosomes(bfile="cow", chr_set=29, chr="X") == [30]
    with pytest.raises(DataError, match="chromosome 27"):
        read(bfile="cow", chr_set=22)
    sheep = fileset(snps=27).on([*range(1, 27), "X"]).write("sheep")
    assert chromosomes(bfile=sheep) == list(range(1, 27))
    cattle.part([0, 22, 23, 29]).write("few")
    plink("2", "--bfile", "few", "--chr-set", 29, "--make-pgen", "--export", "vcf", "--out", "few")
    for source in ({"pfile": "few"}, {"vcf": "few.vcf", "pheno": "few.psam"}):
        assert chromosomes(**source) == [1, 23, 24]


def test_the_autosomes_follow_the_samples_but_no_filter_of_variants():
    Path("first.txt").write_text("F0 I0\n")
    fileset(snps=6).on([1, 2, 22, "X", 25, "MT"]).write("s")
    study = read(bfile="s", chr=("1", "X"), remove="first.txt")
    assert list(study.autosomes.variants.name) == ["rs0", "rs1", "rs2"]
    assert study.autosomes.sample_count == 89 and study.held().autosomes is None


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "F{0} I{0}"),
        ("", "  F{0}  I{0} failed QC, low call rate"),
        ("", "F{0} I{0}\tnote"),
        ("", "F{0}\tI{0} note; more"),
        ("", '"F{0}","I{0}"'),
        ("FID, IID\n", "F{0}, I{0}"),
        ("", "I{0}"),
        ("", "I{0},"),
        ("", "0 I{0}"),
        ("", "F{0}_I{0}"),
        ("#FID\tIID\n", "F{0}\tI{0}"),
        ("reason;sample_id\n", "moved away;I{0}"),
        ('"","IID"\n', '"1{0}","I{0}"'),
        ("IID reason\n", "I{0} withdrawn"),
    ],
)
def test_lists_of_samples_in_any_layout(header, line, caplog):
    caplog.set_level("INFO", "lps")
    Path("list").write_text(header + "\n".join(line.format(at) for at in (3, 1, 3, 999, 2)))
    study = read(bfile=fileset().write("s"), remove="list")
    assert study.samples.iid == ["I0", *(f"I{at}" for at in range(4, 90))]
    assert "--remove list: 3 of 4 were found" in caplog.text


def test_a_table_without_families_takes_either_column_of_a_list():
    Path("t.csv").write_text("id,y,x\na,0,1\nb,1,0\nc d,1,1\ne,0,0\n")
    for text in ("a withdrawn\nc d\n", "fam a\nfam\tc d\n"):
        Path("list").write_text(text)
        assert read(table="t.csv", remove="list").samples.iid == ["b", "e"]


def test_a_list_that_matches_nothing_is_warned_of(caplog):
    Path("samples").write_text(lines([("I1", "other")]))
    Path("snps").write_text("rs77\nrs78\n")
    Path("empty").touch()
    study = read(bfile=fileset().write("s"), remove="samples", exclude=("snps", "empty"))
    assert (study.size, len(study.snps)) == (90, 6)
    for text in ("samples: 0 of 1 were", "snps: 0 of 2 were", "empty: the list is empty"):
        assert text in caplog.text
