"""Public and odd genotype files, each read as its source documents or refused clearly."""

import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lps_cli.errors import DataError, LpsError
from lps_cli.genotypes.pgen import read_pgen
from lps_cli.genotypes.plink import read_plink
from lps_cli.genotypes.vcf import read_vcf
from lps_cli.options import DataOptions
from lps_cli.study.load import load_study
from lps_cli.study.sources import Sources
from tests.support import EXAMPLE, calls_of
from tests.tables.test_tables import EDITS, LENGTHS, damaged

BASE = np.array(
    [
        [0, 1, 2, 0, 0, 0],
        [1, 1, 2, 2, 2, 0],
        [2, -1, 2, 1, -1, 2],
        [0, 0, 1, 0, -1, 0],
        [-1, 0, 2, 1, 0, 2],
    ]
)


@pytest.fixture
def formats(public):
    return public / "formats"


def read(prefix):
    return read_plink(str(prefix))


@pytest.mark.parametrize(
    ("prefix", "shape", "missing", "total"),
    [
        ("bed-reader/small", (3, 4), 2, 8),
        ("bed-reader/smallmode0", (4, 3), 2, 8),
        ("bed-reader/plink_sim_10s_100v_10pmiss", (10, 100), 111, 955),
        ("bed-reader/some_missing", (100, 100), 2182, 15176),
        ("pandas-plink/data", (3, 10), 5, 8),
        ("pandas-plink/chr11", (14, 779), 621, 10285),
        ("pandas-plink/chr12", (14, 473), 467, 6155),
        ("sgkit/plink_sim_10s_100v_10pmiss", (10, 100), 111, 955),
        ("sgkit/example", (10, 2), None, 14),
        ("sgkit/example_with_fam", (10, 2), None, 14),
        ("bigsnpr/example-missing", (200, 500), 2788, 48037),
        ("bglr/sample", (120, 20), 141, 800),
        ("regenie/example", (500, 1000), None, 149712),
        ("regenie/example_3chr_masks", (500, 2), None, 1253),
    ],
)
def test_public_filesets(formats, prefix, shape, missing, total):
    file = read(formats / prefix)
    calls = calls_of(file.genotypes)
    assert (calls.shape, calls[calls > 0].sum()) == (shape, total)
    assert missing in (None, (calls < 0).sum())
    assert "\r" not in "".join([*file.genotypes.variants.other_allele, *file.phenotypes[0].texts])


@pytest.mark.parametrize(
    "name",
    [
        *("base", "fam_tabs", "crlf", "individual_major", "chrom_numeric", "bim_spaces", "bom"),
        *("hash_in_id", "sex_letters", "bim_5_columns", "no_final_newline", "fam_blank_line"),
        *("fam_no_final_newline", "trailing_blank_line", "pos_sci", "pos_over_int32"),
        *("chrom_names", "ids_dup_dot", "dup_iid_other_fid", "pheno_01"),
    ],
)
def test_odd_filesets_give_the_same_calls(formats, name):
    file = read(formats / "made" / name)
    np.testing.assert_array_equal(calls_of(file.genotypes), BASE)
    assert len(set(file.genotypes.variants.name)) == 6
    assert file.samples.fid[0] == "F1"
    outcomes = load_study(DataOptions(bfile=str(formats / "made" / name), chr=("all",))).outcomes
    assert sorted(outcomes[0]) == [0, 0, 1, 1]


def test_positions_are_exact_and_doubts_are_said(formats, caplog):
    caplog.set_level("INFO", "lps")
    assert {"100000", "123456789"} <= set(
        read(formats / "made/pos_sci").genotypes.variants.position
    )
    assert len(read(formats / "made/pos_negative").genotypes) == 5
    assert "negative position" in caplog.text
    read(formats / "made/fam_one_row_extra")
    assert "two copies of A1 at every variant" in caplog.text
    for name in ("base", "chrom_numeric"):
        assert load_study(DataOptions(bfile=str(formats / "made" / name))).column_names == [
            "rs1",
            "rs2",
            "rs3",
        ]
    assert "X, Y and MT" in caplog.text


@pytest.mark.parametrize(
    ("prefix", "message"),
    [
        ("bed-reader/smallmodebad", "does not start as a PLINK"),
        ("bed-reader/badfile", "does not start as a PLINK"),
        ("bed-reader/empty", "is empty"),
        ("bed-reader/small_too_short", "has 6 bytes.*need 7"),
        ("bed-reader/small_no_bim", r"small_no_bim\.bim does not exist"),
        ("bed-reader/small_no_fam", r"small_no_fam\.fam does not exist"),
        ("bed-reader/some_missing", "no phenotype"),
        ("bed-reader/small", "--case"),
        ("sgkit/example", "no phenotype"),
        ("bglr/sample", "only one class"),
        ("plink-ng/toy", "--make-bed"),
        ("made/dup_fid_iid", "more than once"),
        ("made/fam_header", "header"),
        ("made/fam_5_columns", "line 1: 5 fields"),
        ("made/fam_one_row_short", "bytes"),
        ("made/truncated", "bytes"),
        ("made/extra_byte", "bytes"),
        ("made/ucsc_bed", "intervals"),
    ],
)
def test_unusable_filesets_are_refused(formats, prefix, message):
    with pytest.raises(DataError, match=message):
        load_study(DataOptions(bfile=str(formats / prefix)))


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [("bad_bim", "bim", "line 3"), ("fam_bad", "fam", "line 4")],
)
def test_bad_lines_are_named(formats, source, target, message):
    for suffix in ("bed", "bim", "fam"):
        shutil.copy(
            formats / f"bed-reader/small.{source if suffix == target else suffix}",
            f"small.{suffix}",
        )
    with pytest.raises(DataError, match=message):
        read("small")


def outcomes_with(formats, name, **options):
    study = load_study(
        DataOptions(
            bfile=str(formats / "made/base"), pheno=str(formats / "made/pheno" / name), **options
        )
    )
    return dict(zip(study.samples.iid, study.outcomes[0].tolist(), strict=True))


@pytest.mark.parametrize(
    "name",
    [
        *("shuffled_extra.txt", "no_header.txt", "floats.txt", "hash_iid.txt", "r_quoted.txt"),
        *("coded_01.txt", "comma_crlf_empty.csv", "words.txt"),
    ],
)
def test_phenotype_files(formats, name):
    assert outcomes_with(formats, name) == {"s1": 1, "s2": 0, "s3": 1, "s4": 0}


def test_phenotype_files_with_traps(formats):
    assert sorted(outcomes_with(formats, "hash_fid_missing_codes.txt").values()) == [0, 1]
    assert outcomes_with(formats, "empty_tab_field.txt", pheno_name=("Y",)) == {
        "s2": 0,
        "s3": 1,
        "s4": 0,
    }
    with pytest.raises(DataError, match="more than once"):
        outcomes_with(formats, "duplicate_sample.txt")
    with pytest.raises(DataError, match="IIDs repeat"):
        load_study(
            DataOptions(
                bfile=str(formats / "made/dup_iid_other_fid"),
                pheno=str(formats / "made/pheno/hash_iid.txt"),
            )
        )


def test_regenies_side_files(formats, monkeypatch):
    monkeypatch.chdir(formats / "regenie")

    def study(pheno, **options):
        return load_study(DataOptions(bfile="example", pheno=pheno, pheno_name=("Y1",), **options))

    for name, counts in {
        "bin.txt": [379, 121],
        "bin.txt.gz": [379, 121],
        "bin_wNA.txt": [339, 111],
    }.items():
        assert np.bincount(study(f"phenotype_{name}").outcomes[0].astype(int)).tolist() == counts
    assert study("phenotype.txt").outcome.family.name == "gaussian"
    place = study("phenotype_bin.txt", covar="covariates_wBin.txt").covariates[-1]
    assert dict(zip(place.levels, np.bincount(place.values.astype(int)), strict=True)) == {
        "urban": 177,
        "rural": 155,
        "other": 168,
    }
    fewer = study(
        "phenotype_bin.txt",
        covar="covariates.txt.gz",
        remove="fid_iid_to_remove.txt",
        exclude="snplist_rm.txt",
    )
    assert (fewer.size, len(fewer.snps), len(fewer.covariates)) == (494, 994, 3)


def test_pgen_files(formats):
    alternates = calls_of(read_pgen(str(formats / "regenie/example"), DataOptions()).genotypes)
    np.testing.assert_array_equal(alternates, calls_of(read(formats / "regenie/example").genotypes))
    for name, records in (("chr21_phase3_start", 485), ("all_ploidy", 601)):
        skipped, split = (
            calls_of(
                read_pgen(str(formats / "plink-ng" / name), DataOptions(multiallelic=how)).genotypes
            )
            for how in ("skip", "split")
        )
        assert len(skipped) == len(split) == 2504
        assert skipped.shape[1] <= records <= split.shape[1]


@pytest.mark.parametrize(
    "name", ["p19_A.raw", "p19_A_keep.raw", "p19_AD_alt.raw", "p2_A.raw", "p2_AD_alt.raw"]
)
def test_raw_files_count_the_allele_of_their_heading(formats, name):
    study = load_study(DataOptions(table=str(formats / "made/plink_out" / name)))
    first = read(formats / "made/base").genotypes.variants
    assert study.column_names == list(first.name)
    same = study.snps.variants.allele == first.allele
    np.testing.assert_array_equal(
        calls_of(study.snps)[:, :3], np.where(same | (BASE < 0), BASE, 2 - BASE)[:4, :3]
    )


def test_other_exports_of_plink(formats):
    folder = formats / "made/plink_out"
    assert (
        len(set(load_study(DataOptions(table=str(folder / "p19_dup_ids.raw"))).column_names)) == 6
    )
    for file in (
        read_vcf(str(folder / "base.vcf"), DataOptions()),
        read_pgen(str(folder / "base"), DataOptions()),
    ):
        np.testing.assert_array_equal(calls_of(file.genotypes), BASE)
    transposed = Sources(DataOptions(table=str(folder / "p2_Av.traw"))).genotype_file
    np.testing.assert_array_equal(calls_of(transposed.genotypes), np.where(BASE < 0, -1, 2 - BASE))


VCF = """##fileformat=VCFv4.2
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c
1 10 half A G . . . GT ./1 0/. 1|1
1 20 many A C,T . . . GT 0/1 1/2 2/2
X 30 haploid A G . . . GT 1 0 .
""".replace(" ", "\t")


def test_half_calls_and_multiallelic_sites_follow_their_options():
    Path("edge.vcf").write_text(VCF + "\n")

    def calls(**options):
        return calls_of(read_vcf("edge.vcf", DataOptions(**options)).genotypes).T.tolist()

    assert calls() == [[-1, -1, 2], [2, 0, -1]]
    assert calls(half_calls="reference", multiallelic="split") == [
        [1, 0, 2],
        [1, 1, 0],
        [0, 1, 2],
        [2, 0, -1],
    ]
    for option, place in (("half_calls", "1:10"), ("multiallelic", "1:20")):
        with pytest.raises(DataError, match=place):
            calls(**{option: "error"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_vcf_from_a_windows_editor_is_refused_for_its_mark(encoding):
    Path("edited.vcf").write_text(VCF, encoding)
    with pytest.raises(DataError, match="byte-order mark"):
        read_vcf("edited.vcf", DataOptions())


def test_a_vcf_that_is_cut_short_is_refused():
    Path("cut.vcf").write_text(VCF[: VCF.index(".\t1|1")])
    with pytest.raises(DataError, match="line 4"):
        read_vcf("cut.vcf", DataOptions())


@given(st.sampled_from(["bed", "bim", "fam", "vcf"]), EDITS, LENGTHS)
def test_damaged_genotype_files_are_read_or_refused_clearly(kind, edits, length):
    for suffix in ("bed", "bim", "fam"):
        shutil.copy(EXAMPLE / f"study.{suffix}", ".")
    Path("study.vcf").write_text(VCF)
    path = Path(f"study.{kind}")
    path.write_bytes(damaged(path.read_bytes(), edits, length))
    with suppress(LpsError):
        file = read_vcf("study.vcf", DataOptions()) if kind == "vcf" else read("study")
        assert calls_of(file.genotypes).shape == (len(file.samples), len(file.genotypes))
