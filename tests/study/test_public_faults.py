"""Simulated files of the kinds that readers get wrong, each against a plain copy of its study."""

import shlex
from contextlib import chdir

import numpy as np
import pytest

from lps_cli.coding.columns import code_study
from lps_cli.errors import LpsError
from lps_cli.options import CodingOptions
from lps_cli.options.catalogue import COMMANDS
from lps_cli.options.values import checked_options
from lps_cli.prediction.scoring import matched_columns
from lps_cli.study.cohort import FileCohort
from lps_cli.study.load import load_study

SAME = """
repeated bfile=chr1+chr2 | bfile=s
repeated vcf=chr*.vcf pheno=pheno.txt | bfile=s
one_letter table=iupac.csv | table=reference.csv
one_letter table=tyn.csv | table=tyn_reference.csv
ordinal table=t.csv | table=t.csv factor_name=smoking,sex
two_columns table=t.csv | table=../dash/t.csv
dash table=dash.csv | table=t.csv
parquet table=range.parquet remove=drop.txt | table=ids.csv remove=drop.txt
parquet table=categories.parquet | table=categories.csv
joined_ids bfile=back pheno=p_both.txt | bfile=../repeated/s
oxford bfile=s pheno=ox.sample pheno_name=PHENO1 | bfile=s
transposed table=t.txt pheno=pheno.txt | bfile=../repeated/s
transposed table=t.hmp.txt pheno=pheno.txt | bfile=../repeated/s
pgen pfile=five pheno=y.tsv | pfile=b pheno=y.tsv
pgen pfile=spaces pheno=y.tsv | pfile=b pheno=y.tsv
"""
SAID = """
repeated bfile=s covar=qcovar.txt+covar.txt | 8 SNPs, 4 covariates
id_column table=dbgap.txt | left out: dbGaP_Subject_ID
exclude bfile=s exclude=bad.txt | 0 of 2 were found
lists bfile=h remove=notes.txt | Analysing 300 samples
lists bfile=h remove=mixed.txt | Analysing 300 samples
lists bfile=h remove=other.txt | 0 of 1 were found
cattle bfile=cow | 30 SNPs
cattle pfile=cow2 | 29 SNPs
xy bfile=h chr=all mind=0.1 | Analysing 400 samples
xy bfile=h chr=all geno=0.1 | 35 SNPs
mind bfile=h mind=0.05 | Dropped 20 samples
chr_ranges bfile=h chr=1-22,X-Y | , 24 SNPs
chr_ranges bfile=h chr=1-4,22-X | , 6 SNPs
chr_ranges bfile=h chr=1,CHR3-CHR5 | , 4 SNPs
chr_ranges bfile=h chr=1,5-3 | Error: --chr 5-3 runs backwards
chr_ranges bfile=h chr=1,XX | Error: --chr: 'XX' is neither
vcf vcf=filtered.vcf pheno=pheno.txt | 1 site whose FILTER is not PASS
vcf vcf=badallele.vcf pheno=y.tsv | Error: The site at 1:500
vcf vcf=v44.vcf pheno=y.tsv | VCF 4.4
pgen pfile=neg pheno=y.tsv | , 2 SNPs
pgen pfile=b pheno=y.tsv factors=none.cov | (SITE: 20)
pgen pfile=sid pheno=y.tsv | Analysing 120 samples
xlsx table=hidden.xlsx | the sheet 'data'
xlsx table=errors.xlsx | Error: Column 'bmi'
negative_codes bfile=s factors=f.txt | --na smoke=-3
codes_123 table=t.csv | coded 1/2/3
parquet table=uuid.parquet | Analysing 200 samples
parquet table=part | Analysing 200 samples
"""
COHORTS = """
bfile=s | vcf=imp.vcf |
bfile=a | bfile=b |
vcf=two_alleles.vcf | vcf=three_alleles.vcf |
vcf=train.vcf | vcf=other_indel.vcf | an insertion
bfile=s | table=one.raw | unknown allele
"""


@pytest.fixture
def faults(public):
    return public / "faults" if (public / "faults").is_dir() else pytest.skip("no such files")


def rows(text):
    return [[part.strip() for part in line.split("|")] for line in text.strip().split("\n")]


def options(words):
    pairs = (word.split("=") for word in shlex.split(words))
    values = {name: value.split("+") if "+" in value else value for name, value in pairs}
    return checked_options(values, COMMANDS["run"].by_key, "a test").data


def coded(words):
    study = load_study(options(words))
    matrix = code_study(study, CodingOptions()).matrix
    return study.column_names, study.outcomes.tolist(), matrix.values(slice(None)).tolist()


def test_odd_files_give_the_variables_of_plain_ones(faults):
    for odd, plain in rows(SAME):
        folder, odd = odd.split(" ", 1)
        with chdir(faults / folder):
            assert coded(odd) == coded(plain), odd


def test_what_is_read_or_refused_is_said(faults, caplog):
    caplog.set_level("INFO", "lps")
    for given, expected in rows(SAID):
        folder, words = given.split(" ", 1)
        caplog.clear()
        try:
            with chdir(faults / folder):
                load_study(options(words))
            said = caplog.text
        except LpsError as error:
            said = f"Error: {error}"
        assert expected in said, given


def test_second_cohorts(faults, monkeypatch):
    monkeypatch.chdir(faults / "second_cohort")
    for first, second, refusal in rows(COHORTS):
        study = load_study(options(f"{first} pheno=pheno.txt"))
        model, cohort = code_study(study, CodingOptions()), FileCohort(options(second))
        if refusal:
            with pytest.raises(LpsError, match=refusal):
                matched_columns(model.definitions, cohort)
            continue
        columns = matched_columns(model.definitions, cohort)
        values = [each.evaluate(columns[each.column]) for each in model.definitions]
        np.testing.assert_array_equal(values, model.matrix.values(slice(None)), second)
