"""Files in the shapes that particular programs write. All names and numbers are invented."""

import csv
import gzip
import shutil
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import MAC_EPOCH

from pkf.io import read_table
from pkf.io._grid import _files
from pkf.io._grid._files import File
from support import succeeds, write

NAMES = [f"WT_{t}h_rep{r}" for t in (0, 3, 6) for r in (1, 2)]
GENES = ["g0", "g1", "g2", "g3"]
COUNTS = np.random.default_rng(0).integers(50, 500, (4, 6))
FIRST = np.arange(24).reshape(4, 6) == 0
ROWS = [
    ["gene", *NAMES],
    *([gene, *map(int, row)] for gene, row in zip(GENES, COUNTS, strict=True)),
]


def tsv(rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def assert_counts(adata, values=COUNTS):
    np.testing.assert_array_equal(adata.X.T, values)
    assert adata.obs["time"].tolist() == [0, 0, 3, 3, 6, 6]
    assert adata.var_names.tolist() == GENES
    adata.write_h5ad("readable.h5ad")


STAR = tsv(
    [name, 9, 9, 9] for name in ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
)
# A file's name, what stands above its rows, and a row.
PROGRAMS = {
    "htseq": ("{}.counts.txt", "", "{g}\t{n}"),
    "htseq with symbols": ("{}.htseq", "", "{g}\tname\t{n}"),
    "STAR": ("{}_ReadsPerGene.out.tab", STAR, "{g}\t{n}\t50\t50"),
    "STAR, stranded": ("{}/ReadsPerGene.out.tab", STAR, "{g}\t7\t1\t{n}"),
    "salmon": (
        "{}/quant.sf",
        "Name\tLength\tEffectiveLength\tTPM\tNumReads\n",
        "{g}\t900\t750.5\t1.5\t{n}",
    ),
    "kallisto": (
        "{}/abundance.tsv",
        "target_id\tlength\teff_length\test_counts\ttpm\n",
        "{g}\t900\t750.5\t{n}\t1.5",
    ),
    "featureCounts": (
        "{}.txt.gz",
        "# Program:featureCounts\nGeneid\tChr\tStart\tEnd\tStrand\tLength\t{}.bam\n",
        "{g}\t1\t5\t9\t+\t4\t{n}",
    ),
}


def write_samples(program):
    file, top, row = PROGRAMS[program]
    for name, counts in zip(NAMES, COUNTS.T, strict=True):
        text = top.format(name) + "".join(
            row.format(g=g, n=n) + "\n" for g, n in zip(GENES, counts, strict=True)
        )
        content = gzip.compress(text.encode()) if file.endswith("gz") else text
        yield write(content, "run/" + file.format(name))


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_file_for_each_sample(program):
    files = list(write_samples(program))
    write("{}", "run/WT_0h_rep1/run_info.json")
    write("junk", "run/.DS_Store")
    for source in (
        "run",
        files,
        *(shutil.make_archive("packed", kind, ".", "run") for kind in ("zip", "gztar")),
    ):
        assert_counts(adata := read_table(source))
        assert adata.obs_names.tolist() == NAMES


def test_samples_files_that_differ():
    files = list(write_samples("salmon"))
    assert_counts(read_table("run", values="TPM"), np.full((4, 6), 1.5))
    assert "4 genes, 6 observations" in succeeds("run run -o a.h5ad").stdout
    lines = Path(files[1]).read_text().splitlines(keepends=True)
    write("".join([lines[0], *lines[:1:-1]]), files[1])
    with pytest.warns(UserWarning, match="WT_0h_rep2/quant.sf' lack"):
        assert_counts(read_table("run"), np.where(np.arange(24).reshape(4, 6) == 1, np.nan, COUNTS))
    write("", files[2])
    with pytest.raises(ValueError, match=r"WT_3h_rep1/quant\.sf has no data"):
        read_table("run")


def test_a_sheet_beside_the_samples_is_not_one():
    list(write_samples("htseq"))
    write(tsv([["sample", "time"], *([name, name[3]] for name in NAMES)]), "run/sheet.txt")
    with pytest.warns(UserWarning, match="Left out 'sheet.txt'"):
        assert_counts(read_table("run", "run/sheet.txt"))


def series(titles, *characteristics, body=True):
    accessions = [f"GSM90{i}" for i in range(6)]
    rows = [
        ["!Series_title", "A study"],
        ["!Sample_title", *titles],
        ["!Sample_geo_accession", *accessions],
    ]
    rows += [["!Sample_characteristics_ch1", *row] for row in characteristics]
    rows += [
        ["!series_matrix_table_begin"],
        ["ID_REF", *accessions],
        *ROWS[1:] * body,
        ["!series_matrix_table_end"],
    ]
    return write(tsv([row[0], *(f'"{cell}"' for cell in row[1:])] for row in rows), "series.txt")


@pytest.mark.parametrize("heading", ["time", "time point", "time after infection", "age"])
def test_a_series_matrix_with_characteristics(heading):
    times = [f"{heading}: {name[3]} hours" for name in NAMES]
    facts = [
        ["tissue: gill"] * 6,
        ["agent: mock", "agent: drug"] * 3,
        [f"individual: fish{i}" for i in range(6)],
        times,
    ]
    assert_counts(adata := read_table(series("uvwxyz", *facts)))
    assert adata.obs["condition"].tolist() == ["mock", "drug"] * 3


def test_a_series_matrix_by_its_titles_or_as_a_sheet():
    titles = [f"Gill, {name[3]} hr, biological rep{name[-1]}" for name in NAMES]
    assert_counts(adata := read_table(series(titles)))
    assert adata.obs["replicate"].tolist() == ["1", "2"] * 3
    empty = series("uvwxyz", [f"time: {name[3]}h" for name in NAMES], body=False)
    with pytest.raises(ValueError, match=r"has no values.*pass this file as samples"):
        read_table(empty)
    assert_counts(read_table(write(tsv([["gene", *"uvwxyz"], *ROWS[1:]])), empty))


def proteins(prefix=""):
    """With a zero, a decoy and a contaminant."""
    values = np.vstack([np.where(FIRST, 0, COUNTS), np.ones((2, 6))])
    names = [f"{prefix}wt_{name[-1]}_t{name[3]}" for name in NAMES]
    return pd.DataFrame(values, [*GENES, "REV__g9", "CON__g8"], names)


def assert_proteins(table):
    assert_counts(adata := read_table(write(table)), np.where(FIRST, np.nan, COUNTS))
    assert (
        adata.obs[["condition", "replicate"]].to_numpy().tolist() == [["wt", "1"], ["wt", "2"]] * 3
    )


def test_maxquant():
    table = pd.concat(
        [proteins("Peptides ") + 1, proteins("Intensity ") * 2, proteins("LFQ intensity ")], axis=1
    )
    table = table.assign(
        Peptides=5, Score=31.5, Intensity=1e9, Reverse=[""] * 4 + ["+", ""], id=range(6)
    )
    assert_proteins(table.to_csv(sep="\t", index_label="Protein IDs"))
    assert read_table("table.csv", na_values=[], values="Intensity w").X[0, 0] == 0


@pytest.mark.parametrize("typed", [False, True])
def test_perseus(typed):
    table = proteins().assign(**{"Peptides": 5, "Score": 31.5, "Q-value": 0, "Top3": 7.5})
    top, *body = (
        table.assign(**{"T: Protein IDs": table.index})
        .to_csv(sep="\t", index=False)
        .splitlines(True)
    )
    assert_proteins("".join([top, tsv([["#!{Type}E", *"EEEEENNNNT"]]) * typed, *body]))


def test_diann():
    runs = proteins("D:\\data\\").add_suffix(".raw")
    matrix = runs.assign(**{"N.Sequences": 3, "Genes": "x"}).to_csv(
        sep="\t", index_label="Protein.Group"
    )
    assert_proteins(matrix)
    report = (
        proteins()
        .rename_axis("Protein.Group")
        .reset_index()
        .melt("Protein.Group", var_name="Run", value_name="PG.MaxLFQ")
    )
    report = pd.concat(
        [report.assign(**{"Precursor.Id": name, "RT": 1.5}) for name in ("AK2", "GR2")]
    )
    assert_proteins(report.to_csv(sep="\t", index=False))


WELLS = ["A1", "A2", "B1", "B2", "H12"]
DENSITY = np.arange(20).reshape(4, 5) / 100


def biotek(label, values):
    rows = [[f"0:{15 * i:02}:00", 30.1, *row] for i, row in enumerate(values)]
    return tsv([[label], [], ["Time", f"T° {label}", *WELLS], *rows, ["0:00:00"], []])


def tecan(label, values):
    top = [
        [label],
        ["Cycle Nr.", 1, 2, 3, 4],
        ["Time [s]", 0, 900, 1800, 2700],
        ["Temp. [°C]", *[30.1] * 4],
    ]
    return tsv([*top, *([well, *row] for well, row in zip(WELLS, values.T, strict=True)), []])


@pytest.mark.parametrize("block", [biotek, tecan])
@pytest.mark.parametrize(
    "plate_map",
    [
        "well,medium,strain\nA01,rich,x\nA02,rich,x\nB01,poor,x\nB02,poor,x\n",
        "medium,1,2,3\nA,rich,rich,\nB,poor,poor,\n",
    ],
    ids=["list", "plate"],
)
def test_a_plate_readers_export_with_a_map(block, plate_map):
    settings = "Software Version\t3.1\nDate\t10.03.2024\nTime\t09:12:44\n\n"
    write(
        settings
        + block("OD600", DENSITY)
        + block("GFP", DENSITY + 1)
        + "Results\nEnd Time:\t11:00\n"
    )
    with pytest.warns(UserWarning, match="Took the read 'OD600'.*values='GFP'"):
        np.testing.assert_array_equal(read_table("table.csv").to_df()[WELLS], DENSITY)
    with pytest.warns(UserWarning, match="not in map.csv: 'H12'"):
        adata = read_table("table.csv", write(plate_map, "map.csv"), values="GFP")
    np.testing.assert_array_equal(adata.X[:, 0], (DENSITY + 1)[:, :4].T.ravel())
    assert adata.obs["condition"].tolist() == ["rich"] * 8 + ["poor"] * 8
    assert adata.obs["replicate"].tolist() == list("11112222") * 2


def test_a_long_table_of_wells_with_a_map():
    rows = [[t, well, DENSITY[t, i]] for i, well in enumerate(WELLS[:4]) for t in range(4)]
    plate_map = pd.DataFrame({"well": WELLS[:4], "dose": [0, 0, 5, 5]})
    adata = read_table(write(tsv([["time", "well", "OD"], *rows])), plate_map)
    assert adata.obs["condition"].tolist() == ["0"] * 8 + ["5"] * 8


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def test_the_worksheet_with_the_data_is_found_and_so_is_the_sheet():
    key = [["name", "Short name"], ["rest", "Levels"]]
    assert_counts(read_table(workbook(Key=key, Values=ROWS)))
    design = [
        ["sample", "time", "RIN"],
        *([x, int(name[3]), 8.5] for x, name in zip("uvwxyz", NAMES, strict=True)),
    ]
    book = workbook(Key=key, Design=design, Values=[["gene", *"uvwxyz"], *ROWS[1:]])
    assert_counts(read_table(book, book))
    with pytest.raises(ValueError, match="'u', 'v'"):
        read_table(book)


def test_a_formula_without_a_value_is_an_error_where_it_matters():
    assert_counts(
        read_table(workbook(a=[[*ROWS[0], "mean"], *([*row, "=1+1"] for row in ROWS[1:])]))
    )
    with pytest.raises(ValueError, match=r"column 'WT_6h_rep2': '=B2\*2' is a formula"):
        read_table(workbook(a=[ROWS[0], *([*row[:-1], "=B2*2"] for row in ROWS[1:])]))


def test_xls_and_zip():
    book = xlwt.Workbook()
    sheet = book.add_sheet("counts")
    for (row, column), value in np.ndenumerate(np.array(ROWS, object)):
        sheet.write(row, column, value)
    book.save("old.xls")
    assert_counts(read_table("old.xls"))
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("README.txt", "These are the counts.\nCite us.")
        archive.writestr("__MACOSX/._counts.tsv", b"\0\1")
        archive.writestr("data/counts.tsv", tsv(ROWS))
    assert_counts(read_table("a.zip"))
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.write("old.xls")
    with pytest.raises(ValueError, match=r"worksheet='data/counts\.tsv'"):
        read_table("a.zip")
    assert_counts(read_table("a.zip", worksheet="old.xls"))


def featurecounts(samples, extra=()):
    """Each gene's exons are listed with semicolons."""
    rows = [["Geneid", "Chr", "Start", "End", "Strand", "Length", *extra]]
    rows[0] += [f"{NAMES[i]}.bam" for i in samples]
    for place, gene in enumerate(GENES):
        exons = range(1000, 1000 * (9, 12, 2, 9)[place], 1000)
        lists = ([1 for _ in exons], exons, [x + 99 for x in exons], ["+" for _ in exons])
        attributes = [{"gene_name": f"G{place}", "gene_version": 3}[x] for x in extra]
        rows.append([gene, *(";".join(map(str, x)) for x in lists), 900, *attributes])
        rows[-1] += list(COUNTS[place, samples])
    return "# Program:featureCounts v2.0.6; Command:featureCounts\n" + tsv(rows)


@pytest.mark.filterwarnings("ignore:The numbers in 'gene_version' went to var")
@pytest.mark.parametrize("extra", [(), ("gene_name",), ("gene_name", "gene_version")])
def test_featurecounts_with_lists_of_exons_and_extra_attributes(extra):
    text = featurecounts(range(6), extra)
    for delimiter in "\t, ":
        assert_counts(read_table(write(text.replace("\t", delimiter))))
    for place, name in enumerate(NAMES):
        write(featurecounts([place], extra), f"run/{name}.txt")
    assert_counts(read_table("run"))


@pytest.mark.parametrize("reference", [1, 2])
def test_a_series_of_two_channels_has_the_design_of_the_one_that_varies(reference):
    def rows(channel, agents, hours):
        head = f"!Sample_characteristics_ch{channel}"
        return tsv(
            [[head, *(f"agent: {x}" for x in agents)], [head, *(f"time: {x}h" for x in hours)]]
        )

    def read(agents_of_reference):
        channels = {
            reference: rows(reference, agents_of_reference, [0] * 6),
            3 - reference: rows(3 - reference, ["mock", "drug"] * 3, [0, 0, 3, 3, 6, 6]),
        }
        top, mark, body = Path(series("uvwxyz")).read_text().partition("!series_matrix_table_begin")
        return read_table(write(top + channels[1] + channels[2] + mark + body))

    assert_counts(adata := read(["mock"] * 6))
    assert adata.obs["condition"].tolist() == ["mock", "drug"] * 3
    with pytest.warns(UserWarning, match="Both channels .* vary in 'agent'"):
        read(["drug", "mock"] * 3)


def test_dianns_report_is_filtered_as_its_matrices_are():
    passing = {"Decoy": 0, "Q.Value": 0.01, "Global.PG.Q.Value": 0.001, "PG.Q.Value": 0.04}
    extra = {"decoy": {"Decoy": 1}, "doubt": {"Global.PG.Q.Value": 0.02}, "weak": {"Q.Value": 0.03}}
    rows = [
        {"Run": run, "Protein.Group": name, "PG.MaxLFQ": value, **passing, **extra.get(name, {})}
        for run, values in zip(NAMES, COUNTS.T, strict=True)
        for name, value in zip([*GENES, *extra], [*values, 7, 8, 9], strict=True)
    ]
    rows[0]["PG.Q.Value"] = 0.06
    adata = read_table(write(pd.DataFrame(rows).to_csv(sep="\t", index=False)))
    assert_counts(adata[:, sorted(adata.var_names)].copy(), np.where(FIRST, np.nan, COUNTS))


def test_a_very_long_cell_is_no_open_quote():
    limit, evidence = csv.field_size_limit(), ";".join(map(str, range(40_000)))
    rows = [[*row, cell] for row, cell in zip(ROWS, ["ids", "a", evidence, "b", "c"], strict=True)]
    assert_counts(adata := read_table(write(tsv(rows))))
    assert adata.var["ids"].iloc[1] == evidence
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("delimiter", [",", " "])
def test_an_open_quote_is_named_however_much_it_swallows(delimiter):
    rows = [ROWS[0], ['"g', *ROWS[1][1:]], *ROWS[1:] * 3000]
    with pytest.raises(ValueError, match="row 2: a quote is never closed"):
        read_table(write(tsv(rows).replace("\t", delimiter)), delimiter=delimiter)


def spreadsheet(suffix, sheets, merged=(), hidden=(), from_1904=False):
    """`merged` has (first row, last row, first column, last column). Floats are shown as times."""
    if suffix == "xls":
        book = xlwt.Workbook()
        book.dates_1904 = from_1904
        clock = xlwt.easyxf(num_format_str="h:mm:ss")
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            sheet.visibility = int(title in hidden)
            for (row, column), value in np.ndenumerate(np.array(rows, object)):
                if value is not None:
                    sheet.write(row, column, value, *[clock] * isinstance(value, float))
            sheet.merged_ranges.extend(merged)
    else:
        book = openpyxl.load_workbook(workbook(**sheets))
        book.epoch = MAC_EPOCH if from_1904 else book.epoch
        for sheet in book:
            sheet.sheet_state = "hidden" if sheet.title in hidden else "visible"
            for cell in sheet["A"]:
                cell.number_format = "h:mm:ss" if isinstance(cell.value, float) else "General"
            for top, bottom, left, right in merged:
                sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
        book.active = len(sheets) - 1
    book.save(f"made.{suffix}")
    return f"made.{suffix}"


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
class TestWorkbooks:
    def test_cells_merged_downwards_hold_for_each_row(self, suffix):
        rows = [["sample", "condition", "time"], *([x, None, None] for x in "uvwxyz")]
        rows[1][1:], rows[3][2], rows[4][1], rows[5][2] = ["WT", 0], 3, "KO", 6
        merged = [(1, 3, 1, 1), (4, 6, 1, 1), (1, 2, 2, 2), (3, 4, 2, 2), (5, 6, 2, 2)]
        table = write(tsv([["gene", *"uvwxyz"], *ROWS[1:]]))
        assert_counts(adata := read_table(table, spreadsheet(suffix, {"a": rows}, merged)))
        assert adata.obs["condition"].tolist() == ["WT"] * 3 + ["KO"] * 3

    def test_a_heading_merged_over_two_rows_counts_once(self, suffix):
        top = [["gene", "0h", None, "3h", None, "6h", None], [None, *[1, 2] * 3]]
        merged = [(0, 1, 0, 0), (0, 0, 1, 2), (0, 0, 3, 4), (0, 0, 5, 6)]
        assert_counts(adata := read_table(spreadsheet(suffix, {"a": top + ROWS[1:]}, merged)))
        assert adata.obs["replicate"].tolist() == ["1", "2"] * 3

    @pytest.mark.parametrize("from_1904", [False, True])
    def test_durations_of_over_a_day(self, suffix, from_1904):
        hours = range(1, 60, 6)
        rows = [["Time", "A1", "A2"], *([x / 24, x, 2 * x] for x in hours)]
        adata = read_table(spreadsheet(suffix, {"a": rows}, from_1904=from_1904))
        np.testing.assert_allclose(adata.obs["time"], hours)

    def test_a_hidden_worksheet_is_read_only_if_asked_for(self, suffix):
        old = [ROWS[0], *([row[0], *(x + 1 for x in row[1:])] for row in ROWS[1:])]
        book = spreadsheet(suffix, {"old": old, "final": ROWS}, hidden=["old"])
        assert_counts(read_table(book))
        assert_counts(read_table(book, worksheet="old"), COUNTS + 1)


@pytest.mark.parametrize("kind", ["zip", "gztar"])
@pytest.mark.parametrize("program", ["htseq", "featureCounts"])
def test_an_archives_members_count_together_against_the_limit(kind, program, monkeypatch):
    sizes = [len(File("", partial(Path(x).open, "rb")).read()) for x in write_samples(program)]
    archive = shutil.make_archive("packed", kind, ".", "run")
    monkeypatch.setattr(_files, "MAX_BYTES", sum(sizes) - 1)
    with pytest.raises(ValueError, match=r"packed\S+ is past the limit.*Unpack it"):
        read_table(archive)
    shutil.unpack_archive(archive, "unpacked", **({} if kind == "zip" else {"filter": "data"}))
    assert_counts(read_table("unpacked"))
    monkeypatch.setattr(_files, "MAX_BYTES", sum(sizes))
    assert_counts(read_table(archive))


@pytest.mark.parametrize("delimiter", [",", " ", "    "])
def test_cells_are_counted_whatever_parts_them(delimiter, monkeypatch):
    table = write(tsv(ROWS).replace("\t", delimiter))
    monkeypatch.setattr(_files, "MAX_CELLS", 35)
    assert_counts(read_table(table))
    monkeypatch.setattr(_files, "MAX_CELLS", 34)
    with pytest.raises(ValueError, match="past the limit"):
        read_table(table)
