import bz2
import datetime
import gzip
import logging
import unicodedata
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import pkf
from pkf.io import read_table
from pkf.io._grid import _files
from support import real_path, write

ROWS = [
    ["gene", "WT_0h", "WT_4h", "WT_8h", "KO_0h", "KO_4h", "KO_8h"],
    ["NA", "1.5", "2", "1234.25", "4", "5", "6"],
    ["1-Mar", "0", "", "-3.5", "7", "8", "9"],
    ["Café", "10", "11", "12", "13", "14", "0.125"],
]
VALUES = np.array([[float(cell or "nan") for cell in row[1:]] for row in ROWS[1:]]).T
SHEET = "sample,time,condition,dose/kg\n" + "".join(
    f"{n},{n[3:]},{n[:2]},{i}\n" for i, n in enumerate(ROWS[0][1:])
)


def text(rows=ROWS, delimiter=",", cell=str):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in rows)


def assert_clean(adata):
    np.testing.assert_array_equal(adata.X, VALUES)
    assert adata.var_names.tolist() == ["NA", "1-Mar", "Café"]
    assert adata.obs["time"].tolist() == [0, 4, 8] * 2
    assert adata.obs["condition"].tolist() == ["WT"] * 3 + ["KO"] * 3
    adata.write_h5ad("readable.h5ad")


SAVED = {
    "clean": text(),
    "tabs": text(delimiter="\t"),
    "spaces": text(delimiter="  ", cell=lambda cell: cell or "NA"),
    "gzip": gzip.compress(text().encode()),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "cp1252": text().encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", text()),
    "bzip2": bz2.compress(text().encode(), 1),
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "quoted decimal commas": text(cell=lambda cell: f'"{cell.replace(".", ",")}"'),
    "thousands": text(delimiter=";").replace("1234.", "1,234."),
    "european thousands": text(delimiter=";").replace(".", ",").replace("1234", "1.234"),
    "declared delimiter": "sep=;\n" + text(delimiter=";"),
    "blank rows": "\n" + text().replace("\n", "\n,,,,,,\n\n"),
    "title": "Liver, March 2024\nExported by,the core facility\n\n" + text(),
    "stray spaces": text(cell=lambda cell: f" {cell}\xa0"),
    "empty columns": text([["", *row, ""] for row in ROWS]),
    "row numbers": text([[i or "", *row] for i, row in enumerate(ROWS)]),
    "unnamed ids": text().removeprefix("gene"),
    "r row names": text(delimiter="\t").removeprefix("gene\t"),
    "ids last": text([[*row[1:], row[0]] for row in ROWS]),
    "commented header": "# made by a script\n#" + text(),
    "comment rows": text([ROWS[0], ["#!{Type}E", *"EEEEEE"], *ROWS[1:]]),
    "units row": text([ROWS[0], ["", *["cpm"] * 6], *ROWS[1:]]),
    "merged cells": ",WT,,,KO,,\n" + text([["gene", *"048048"], *ROWS[1:]]),
    "design rows": text(
        [
            ["gene", *"abcdef"],
            ["Time", *"048048"],
            ["condition", *["WT"] * 3, *["KO"] * 3],
            *ROWS[1:],
        ]
    ),
    "time in the corner": text().replace("gene", "Time"),
    "old row numbers": text([[3 * i or "", *row] for i, row in enumerate(ROWS)]),
    "numeric annotations": text(
        [[*ROWS[0], "mm10_start", "Gene end (bp)"], *([*row, "7", "9"] for row in ROWS[1:])]
    ),
    "htseq": text([*ROWS, ["__no_feature", *"999999"], ["__ambiguous", *"111111"]]),
    "totals and notes": text([*ROWS, ["Total", *"999999"]]) + "Values are cpm\n",
    **{
        f"missing as {word}": text().replace(",,", f",{word},")
        for word in ("NA", "n/a", "NaN", "#N/A", "-", "null")
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_however_it_was_saved(way):
    assert_clean(read_table(write(SAVED[way])))


def test_a_workbook_with_notes_a_title_and_a_gene_turned_into_a_date():
    book = openpyxl.Workbook()
    book.active["A1"] = "Notes"
    sheet = book.create_sheet("counts")
    for row in (
        ["Liver"],
        [],
        ROWS[0],
        *([r[0], *(float(c) if c else None for c in r[1:])] for r in ROWS[1:]),
    ):
        sheet.append(row)
    sheet["A5"], sheet["A5"].number_format = datetime.datetime(2024, 3, 1), "d-mmm"
    book.save("book.xlsx")
    assert_clean(read_table("book.xlsx"))
    with pytest.raises(ValueError, match="Did you mean 'counts'"):
        read_table("book.xlsx", worksheet="count")


def test_featurecounts():
    header = [
        "Geneid",
        "Chr",
        "Start",
        "End",
        "Strand",
        "Length",
        *(f"/bam/{n}.sorted.bam" for n in ROWS[0][1:]),
    ]
    body = [[row[0], "1;1", "10;50", "20;90", "+;+", "52", *row[1:]] for row in ROWS[1:]]
    table = write(
        '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a"\n'
        + text([header, *body], "\t")
    )
    for adata in (read_table(table), read_table(table, write(SHEET, "sheet.csv"))):
        assert_clean(adata)
        assert list(adata.var) == header[1:6]
        assert adata.obs_names.tolist() == ROWS[0][1:]


def test_annotations_on_both_sides_go_to_var():
    rows = [
        ["description", *ROWS[0], "entrez"],
        *([f'5" end of {i}', *row, f"{i}7"] for i, row in enumerate(ROWS[1:], 1)),
    ]
    adata = read_table(write(text(rows, "\t")))
    assert_clean(adata)
    assert adata.var.iloc[0].tolist() == ['5" end of 1', 17]


@given(st.lists(st.floats(allow_infinity=False), min_size=6, max_size=6), st.sampled_from(",;\t"))
@example([0.0, 1e16, 3e16, 0.0, 9e-308, 2e-308], ",")
@example([0.0, 1.5e308, 1.7e308, 0.0, 0.5, 0.25], ",")
def test_numbers_survive_exactly(values, delimiter):
    table = write(text([ROWS[0], ["g", *map(repr, values)]], delimiter))
    np.testing.assert_array_equal(read_table(table, decimal=".").X[:, 0], values)


def test_a_rising_column_that_spans_all_floats_is_a_sample():
    values = [-1.7e308, 1.5e308, 1.7e308]
    rows = [[f"g{i}", repr(value), *ROWS[1][2:]] for i, value in enumerate(values)]
    np.testing.assert_array_equal(read_table(write(text([ROWS[0], *rows]))).X[0], values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("13", "1e"), r"row 4 \('Café'\), column 'KO_0h': '1e' is not a number"),
        (text().replace("13", "1_3"), "'1_3' is not a number"),
        (text(delimiter=";").replace("13", "1,3"), "row 4.*decimal mark"),
        ("gene;0h;4h\na;1,234;5\n", "two ways.*decimal="),
        ("gene\t0h\t4h\na\t1.234\t567\n", "two ways"),
        (text().replace("13", "1,3"), "row 4 has 8 cells"),
        (text().replace("1-Mar", '"1-Mar'), "quote"),
        ("ENSG01\t5\t0\t9\nENSG02\t1\t2\t3\n", "no header"),
        ("gene,a,b\nx,1,2\n", "hold no times"),
        (text(ROWS[:1]), "no data"),
        (b"", "no data"),
        (gzip.compress(text().encode(), mtime=0)[:-20], "damaged"),
        (b"PK\x03\x04 broken", "xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_bad_tables(content, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(content))


def test_options_settle_what_a_file_leaves_open():
    assert read_table(write("gene;0h;4h\na;1,234;5\n"), decimal=",").X[0, 0] == 1.234
    assert read_table(write("gene;0h;4h\na;1,234;5\n"), decimal=".").X[0, 0] == 1234
    assert (
        read_table(write("gene,0h,4h\nГен,1,5\n".encode("cp1251")), encoding="cp1251").var_names[0]
        == "Ген"
    )
    adata = read_table(write("gene,D1_T0,D2_T4\na,1,5\n"), pattern=r"(?P<donor>D\d)_T(?P<time>\d)")
    assert adata.obs.to_dict("list") == {"time": [0, 4], "donor": ["D1", "D2"]}
    with pytest.raises(ValueError, match="group named time"):
        read_table("table.csv", pattern=r"\d")


def test_the_size_limit_holds_after_unpacking(monkeypatch):
    monkeypatch.setattr(_files, "MAX_BYTES", 2**20)
    with pytest.raises(ValueError, match="1 MB unpacked"):
        read_table(write(gzip.compress(b"0," * 2**20)))


def test_what_was_understood_is_said(caplog):
    with caplog.at_level(logging.INFO, "pkf"), pytest.warns(UserWarning, match="duplicate.*'NA'"):
        adata = read_table(write(text([*ROWS, ROWS[1]]).replace("KO_4h", "ko_4h")))
    assert adata.var_names[-1] == "NA-1"
    assert "3 times (0, 4, 8); conditions 'KO', 'WT'" in caplog.text
    assert "Took the condition 'ko' to be 'KO'" in caplog.text
    with pytest.warns(UserWarning, match="first is row 4"):
        read_table(write(text()[:-10]))


SHEETS = {
    "clean": SHEET,
    "reversed": "\n".join([SHEET.splitlines()[0], *SHEET.splitlines()[:0:-1]]),
    "shouting": (
        "Samples of run 7\n\n"
        + SHEET.replace("sample,time,condition", "ID ;Time (h);CONDITION").replace(",", ";")
    ).encode("utf-16"),
    "loose names": SHEET.replace("WT_", "wt-"),
    "commented header": "#" + SHEET,
    "a row per lane": SHEET + SHEET.splitlines()[1],
}


@pytest.mark.parametrize("way", SHEETS)
@pytest.mark.parametrize("transposed", [False, True])
def test_a_sheet_however_it_was_saved(way, transposed):
    table = write(text(list(zip(*ROWS, strict=True)) if transposed else ROWS))
    adata = read_table(table, write(SHEETS[way], "sheet.csv"))
    assert_clean(adata)
    assert adata.obs["dose_kg"].tolist() == list(range(6))


def test_a_sheet_in_memory_with_its_own_time_column():
    sheet = pd.DataFrame(
        {"harvest": [0, 4, 8] * 2, "condition": list(map(str.upper, ["wt"] * 3 + ["ko"] * 3))},
        ROWS[0][1:],
    )
    assert_clean(read_table(write(text()), sheet, time_key="harvest"))


def test_unmatched_and_conflicting_samples_are_named():
    table = write(text())
    with pytest.warns(UserWarning, match="not in table.csv: 'KO_9h'.*not in sheet.csv: 'KO_8h'"):
        assert read_table(table, write(SHEET.replace("KO_8h", "KO_9h"), "sheet.csv")).n_obs == 5
    with pytest.raises(ValueError, match="match neither"):
        read_table(table, write("sample,time\nx,0\ny,1\n", "sheet.csv"))
    with pytest.raises(ValueError, match="'WT_0h' more than once"):
        read_table(table, write(SHEET + "WT_0h,4h,WT,0\n", "sheet.csv"))


def test_long_tables():
    rows = [
        [row[0], name[3:], name[:2], row[i]]
        for row in ROWS[1:]
        for i, name in enumerate(ROWS[0])
        if i
    ]
    header = ["Feature", "Time", "Condition", "Value"]
    assert_clean(read_table(write(text([header, *rows]))))
    assert_clean(
        read_table(
            write(text([header, *(row for row in rows if row[3])]).replace("1-Mar,0h", "1-Mar,0"))
        )
    )
    doubled = read_table(write(text([header, *rows, *rows])))
    assert doubled.obs["replicate"].tolist() == ["1"] * 6 + ["2"] * 6
    with pytest.raises(ValueError, match="row 20 repeats"):
        read_table(write(text([[*header, "replicate"], *([*row, "1"] for row in rows + rows)])))


def test_growth_data_with_an_unnamed_condition_or_a_column_per_well():
    rows = [
        [time, dose, rep, time + dose + rep / 10]
        for dose in (0, 5)
        for rep in (1, 2)
        for time in range(3)
    ]
    with pytest.warns(UserWarning, match="'conc' also tell the rows"):
        adata = read_table(write(text([["time", "conc", "repl", "value"], *rows])))
    assert adata.obs["conc"].tolist() == [0] * 6 + [5] * 6
    assert adata.X[:, 0].tolist() == [row[3] for row in rows]
    wells = read_table(write("Time,A1,A2\n0:00:00,0.1,0.2\n0:30:00,0.3,0.4\n"))
    assert wells.obs["time"].tolist() == [0, 0.5]
    assert wells.to_df()["A2"].tolist() == [0.2, 0.4]


@pytest.mark.filterwarnings("ignore:.*duplicate feature names")
@pytest.mark.parametrize(
    ("name", "n_annotations", "times", "n_replicates"),
    [
        ("tables/JTK_Example1_data.txt", 1, range(18, 66), 1),
        ("tables/JTK_Example2_data.txt", 1, range(0, 52, 4), 2),
        ("tables/MetaCycle_experimentA.csv", 1, range(18, 66, 2), 1),
        ("tables/mosaic_example_data_protein.csv", 1, range(2, 50, 2), 3),
        ("tables/nitecap_example_data.txt", 2, range(0, 24, 4), 4),
        ("tables/salmon.merged.gene_counts.tsv", 2, (2, 3), 48),
        ("liver_clock/original/Aviram_WT_raw.csv", 1, range(0, 48, 4), 4),
        ("liver_clock/original/Aviram_WT_raw.xlsx", 1, range(0, 48, 4), 4),
        ("liver_clock/original/Aviram_PerKO_raw.csv", 1, range(0, 48, 4), 4),
    ],
)
def test_real_tables(name, n_annotations, times, n_replicates):
    adata = read_table(path := real_path(name))
    expected = (
        pd.read_excel(path)
        if path.suffix == ".xlsx"
        else pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t")
    )
    np.testing.assert_allclose(
        adata.X.T, expected.iloc[:, n_annotations:].to_numpy(float), rtol=1e-12
    )
    counts = adata.obs["time"].value_counts()
    assert sorted(counts.index) == list(times)
    assert counts.max() == n_replicates


def test_salmon_with_its_sheet_reads_and_its_two_times_are_tested():
    adata = read_table(
        real_path("tables/salmon.merged.gene_counts.tsv"), real_path("tables/salmon_Metadata.csv")
    )
    assert adata.obs.loc["T3_7671", ["time", "family"]].tolist() == [3, "CR4"]
    pkf.pp.normalize(adata)
    with pytest.warns(UserWarning, match="three times for a path|leaves out|stand"):
        pkf.tl.filter(adata, "time")
    with warnings.catch_warnings(action="ignore"):
        pkf.tl.responses(adata)
    assert (pkf.get.responses(adata)["pval_adj"] < 0.05).any()


@pytest.mark.parametrize(
    ("content", "times", "features"),
    [
        ("gene,ZT0,,ZT4,\n,1,2,1,2\nPer2,5,6,7,8\nDbp,1,2,3,4\n", [0, 0, 4, 4], ["Per2", "Dbp"]),
        ("gene,ZT0,,ZT4,\nPer2,5,6,7,8\nDbp,1,2,3,4\n", [0, 0, 4, 4], ["Per2", "Dbp"]),
        ("Time (h),1,2\n0,5,6\n12,7,8\n", [0, 12], ["1", "2"]),
        ("time,mRNA,protein\n0,1.1,2.2\n1,4.4,5.5\n", [0, 1], ["mRNA", "protein"]),
        ("ID,genotype,ZT,Per2,Dbp\n17,WT,0,1.5,2\n18,WT,4,3,4\n", [0, 4], ["Per2", "Dbp"]),
        ("id,gene,time,value\n1,a,0,5\n2,b,0,6\n3,a,4,7\n4,b,4,8\n", [0, 4], ["a", "b"]),
        ("gene,Ct,ZT,value\na,20.3,0,1\na,21.4,4,2\n", [0, 4], ["a"]),
        ("time,unit,value\n30,min,1\n1,h,2\n2,h,3\n", [0.5, 1, 2], ["value"]),
        ("time,value\nh,OD600\n0,1\n1,2\n", [0, 1], ["value"]),
    ],
)
def test_other_layouts(content, times, features):
    adata = read_table(write(content))
    assert adata.obs["time"].tolist() == times
    assert adata.var_names.tolist() == features
    assert np.isfinite(adata.X).all()


def test_a_long_table_with_a_sheet():
    rows = [[row[0], name, row[i]] for row in ROWS[1:] for i, name in enumerate(ROWS[0]) if i]
    assert_clean(
        read_table(write(text([["gene", "sample", "count"], *rows])), write(SHEET, "sheet.csv"))
    )


def test_a_sheet_is_matched_by_its_names_and_asks_which_time():
    table = write("gene,1,2,3,4\na,5,6,7,8\nb,1,1,1,1\n")
    with pytest.warns(UserWarning, match="Unmatched"):
        adata = read_table(
            table, write("sample,order,time\n1,4,0\n2,3,4\n3,2,8\n5,1,12\n", "sheet.csv")
        )
    assert adata.obs["time"].tolist() == [0, 4, 8]
    with pytest.raises(ValueError, match="Any of 'day', 'ZT'"):
        read_table(table, write("sample,day,ZT\n1,1,0\n2,1,4\n3,2,0\n4,2,4\n", "sheet.csv"))


def test_a_sheet_without_times_takes_the_design_from_its_names():
    assert_clean(read_table(write(text()), pd.DataFrame({"sample": ROWS[0][1:], "strand": "auto"})))
