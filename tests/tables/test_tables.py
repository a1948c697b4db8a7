"""Any table in any ordinary form reads back equal, and damaged bytes give a clear error."""

import csv
import gzip
import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lps_cli.errors import DataError, LpsError
from lps_cli.options import DataOptions
from lps_cli.study.load import load_study
from tests.support import calls_of

PAIRS = [
    ("AA", "AG", "GA", "GG", "00"),
    ("A/A", "A/G", "G/A", "G/G", "./."),
    ("0|0", "0|1", "1|0", "1|1", ".|."),
    ("aa", "ag", "GA", "gg", "--"),
    ("0", "1", "1", "2", "NA"),
    ("0.0", "1.0", "1.0", "2.0", ""),
]


def read(path, **options):
    return load_study(DataOptions(table=str(path), missing_factors="mode", **options))


def truth(seed, size):
    generator = np.random.default_rng(seed)
    calls = generator.integers(-1, 3, (size, 3))
    calls[:3] = [[0], [1], [2]]
    weight = np.round(generator.normal(70, 12, size), 2)
    weight[generator.integers(3, size)] = np.nan
    outcome, town = generator.integers(0, 2, size), generator.integers(0, 3, size)
    outcome[:2], town[:3] = (0, 1), (0, 1, 2)
    return {
        "ids": [f"{row:03d}" for row in range(size)],
        "calls": calls,
        "weight": weight,
        "y": outcome,
        "town": town,
    }


TOWNS = ["Köln", "new york", "St. Ives, Cornwall"]


def cells_of(study, pairs, decimal, seed):
    generator, rows = (
        np.random.default_rng(seed),
        [["id", "y", "rs1", "rs2", "rs3", "weight", "town"]],
    )
    for row, name in enumerate(study["ids"]):
        calls = [
            pairs[[0, 1 + generator.integers(2), 3, 4][call]].replace(".0", decimal + "0")
            for call in study["calls"][row]
        ]
        weight = str(study["weight"][row]).replace(".", decimal).replace("nan", "NA")
        town = [str, str.upper, " {} ".format][generator.integers(3)](TOWNS[study["town"][row]])
        rows.append([name, ["control", "Case"][study["y"][row]], *calls, weight, town])
    return rows


@st.composite
def text_forms(draw):
    """A study, and the bytes of one way to save it."""
    seed, separator = draw(st.integers(0, 10**6)), draw(st.sampled_from(",\t; "))
    study = truth(seed, draw(st.sampled_from([4, 9, 100])))
    decimal = draw(st.sampled_from(".," if separator in ";\t" else "."))
    rows = cells_of(
        study, draw(st.sampled_from(PAIRS[: 5 if separator == " " else 6])), decimal, seed
    )
    index = draw(st.sampled_from(["none", "R", "pandas"][: 2 if separator == " " else 3]))
    if index != "none":
        rows = [
            [""] * (index == "pandas") + rows[0],
            *([str(at), *row] for at, row in enumerate(rows[1:])),
        ]
    text, ending = io.StringIO(), draw(st.sampled_from(["\n", "\r\n"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    lines = text.getvalue().split(ending)
    for filler in draw(st.lists(st.sampled_from(["", separator * (len(rows[1]) - 1)]), max_size=2)):
        lines.insert(draw(st.integers(1, len(lines))), filler)
    title = draw(st.sampled_from([[], ["Cohort export"], ["# made on Monday", "Wave 2", ""]]))
    content = ending.join(title + lines).encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )
    return study, gzip.compress(content, mtime=0) if draw(st.booleans()) else content


def assert_reads_as(found, study):
    assert found.samples.iid == study["ids"]
    assert found.outcomes[0].tolist() == study["y"].tolist()
    assert found.column_names == ["rs1", "rs2", "rs3", "weight", "town"]
    np.testing.assert_array_equal(calls_of(found.snps), study["calls"])
    np.testing.assert_array_equal(found.factors[0].values, study["weight"])
    towns = [found.factors[1].label(value).casefold() for value in found.factors[1].values]
    assert towns == [TOWNS[place].casefold() for place in study["town"]]


@settings(max_examples=5 * settings().max_examples)
@given(text_forms())
def test_any_text_form_reads_back_equal(form):
    study, content = form
    Path("table").write_bytes(content)
    assert_reads_as(read("table"), study)


def typed_frame(study):
    frame = pd.DataFrame({"id": study["ids"], "y": study["y"] == 1})
    for place, calls in enumerate(study["calls"].T):
        frame[f"rs{place + 1}"] = (
            pd.Series(calls).mask(calls < 0).astype(["Int8", "float32", "float64"][place])
        )
    return frame.assign(
        weight=study["weight"], town=pd.Categorical.from_codes(study["town"], TOWNS)
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([4, 100]), st.integers(0, 2))
def test_parquet_and_xlsx_read_back_equal(seed, size, title_rows):
    study = truth(seed, size)
    typed_frame(study).set_axis(np.arange(size) ** 2).to_parquet("table.parquet", row_group_size=30)
    assert_reads_as(read("table.parquet"), study)
    with pd.ExcelWriter("table.xlsx") as book:
        typed_frame(study).to_excel(book, index=False, startrow=title_rows)
        if title_rows:
            book.sheets["Sheet1"]["A1"] = "Cohort export"
    assert_reads_as(read("table.xlsx"), study)


def damaged(content, edits, length):
    content = bytearray(content)
    for place, byte in edits:
        content[int(place * (len(content) - 1))] = byte
    return bytes(content[: int(length * len(content))])


EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from(b'\0\xff\xc3"\n\r\t,; 9e-')), max_size=6
)
LENGTHS = st.just(1.0) | st.floats(0, 1)


@settings(max_examples=5 * settings().max_examples)
@given(text_forms(), EDITS, LENGTHS)
def test_damaged_text_is_read_or_refused_clearly(form, edits, length):
    Path("table").write_bytes(damaged(form[1], edits, length))
    with suppress(LpsError):
        assert read("table").size <= len(form[0]["ids"]) + len(edits)


@given(st.sampled_from(["parquet", "xlsx"]), EDITS, LENGTHS)
def test_damaged_binary_tables_are_read_or_refused_clearly(kind, edits, length):
    frame, path = typed_frame(truth(0, 9)), Path(f"table.{kind}")
    (frame.to_parquet if kind == "parquet" else frame.to_excel)(path, index=False)
    path.write_bytes(damaged(path.read_bytes(), edits, length))
    with suppress(LpsError):
        assert read(path).size <= 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("id,y,a\n", "no rows"),
        ("id,y,a\n1,0,1\n2,1\n3,1,0\n4,0,0\n", "line 3"),
        ("id,y,a,a\n1,0,1,1\n2,1,0,1\n", "more than one column called a"),
        ("id,y,a\n1,0,1\n1,1,0\n", "more than once: 1"),
        ("id,y,a\n1,1,1\n2,1,0\n", "only one class"),
        ("id,y,a\n1,0.3,1\n2,1.7,0\n", "--family gaussian"),
        ("id,y,a\n1,red,1\n2,blue,0\n", "--case"),
        ("id,y,a\n1,0,3.5\n2,1,?\n3,1,8\n", r"'\?'.*--na"),
        ("id,y,rs1\n1,0,AG\n2,1,CT\n", "more than two alleles"),
        ('id,y,a\n1,0,"1,250"\n2,1,"3,400"\n', "thousands"),
        ('id,y,a\n1,0,"1,250.5"\n2,1,"3,400.1"\n', "'1,250.5'.*thousands"),
        ("id;y;a\n1;0;1 250,5\n2;1;3 400,1\n", "'1 250,5'.*thousands"),
        ("id,y,rs1\n1,0,AG\n2,1,NoCall\n3,1,AA\n", "alleles, but also 'NoCall'.*row 2.*--na"),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(text, message):
    Path("table.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        read("table.csv")


def test_a_platforms_word_for_a_failed_call_can_be_declared():
    Path("table.csv").write_text("id,y,rs1\n1,0,AG\n2,1,NoCall\n3,1,AA\n")
    assert calls_of(read("table.csv", na=("NoCall",)).snps)[:, 0].tolist() == [1, -1, 0]


def test_a_label_is_one_however_its_accents_are_encoded():
    Path("table.csv").write_text("id,y,town\n1,0,Besan\u00e7on\n2,1,Besanc\u0327on\n3,1,Lyon\n")
    assert read("table.csv").factors[0].values.tolist() == [0, 0, 1]


def test_an_empty_fid_column_is_no_fid():
    Path("table.csv").write_text("FID,IID,a\nf,1,1\ng,2,0\n")
    Path("pheno.csv").write_text("FID,IID,y\n,2,1\n,1,0\n")
    assert read("table.csv", pheno="pheno.csv").outcomes.tolist() == [[0, 1]]


def test_dosages_are_rounded_on_request():
    Path("table.csv").write_text("id,y,rs1\n1,0,0.2\n2,1,1.9\n3,1,0.8\n4,0,\n")
    assert calls_of(read("table.csv", round_dosages=True).snps)[:, 0].tolist() == [0, 2, 1, -1]


def test_ids_and_column_names_are_text():
    Path("table.csv").write_text("IID,a\n007,1\n7,0\n7.0,1\n")
    Path("pheno.txt").write_text("IID 1936 1937\n7.0 2 1\n7 1 2\n007 2 2\n")
    assert read("table.csv", pheno="pheno.txt", pheno_name=("1936",)).outcomes.tolist() == [
        [1, 0, 1]
    ]
    Path("pheno.txt").write_text("IID y\n07 2\n0007 1\n")
    with pytest.raises(DataError, match=r"07, 0007.*007, 7"):
        read("table.csv", pheno="pheno.txt")
