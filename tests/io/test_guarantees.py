"""Every column is accounted for, every cure has been tried, and the sheet always works."""

import gzip
import logging
import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pkf
from pkf._messages import Option
from pkf.io import read_table
from support import command, succeeds, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SCHEMES = [
    "{c}_{t}h_{r}",
    "S{i}",
    "{t}-{r}{c}",
    "{c}{r}",
    "Intensity {c} T{t} {r}",
    "E1{t}.5_{c}{r}",
]
EXTRAS = [
    "Length",
    "score",
    "q7_5",
    "q7_10",
    "log2FC",
    "blank",
    "Mean",
    "FPKM a_0h",
    "FPKM a_4h",
    "7",
]


@st.composite
def tables(draw):
    """Samples as columns, under names that may hold no design, among other columns of numbers."""
    scheme, rng = draw(st.sampled_from(SCHEMES)), np.random.default_rng(draw(st.integers(0, 9)))
    design = list(product(["wt", "ko"][: draw(st.integers(1, 2))], [0, 4, 8], "12"))
    names = [scheme.format(c=c, t=t, r=r, i=i) for i, (c, t, r) in enumerate(design)]
    extras = draw(st.lists(st.sampled_from(EXTRAS), unique=True, max_size=5))
    split = draw(st.integers(0, len(extras)))
    header = [*extras[:split], *names, *extras[split:]]
    values = rng.normal(100, 9, (6, len(header))).round(2)
    table = pd.DataFrame(values, pd.Index(list("pqrsuw"), name="gene"), header)
    return table, np.arange(len(names)) + split, [t for _, t, _ in design]


class Heard(logging.Handler):
    def __enter__(self):
        self.texts, self.catcher = [], warnings.catch_warnings(record=True, action="always")
        self.caught = self.catcher.__enter__()
        logging.getLogger("pkf").addHandler(self)
        return self.texts

    def emit(self, record):
        self.texts.append(record.getMessage())

    def __exit__(self, *error):
        logging.getLogger("pkf").removeHandler(self)
        self.catcher.__exit__(*error)
        self.texts += [str(each.message) for each in self.caught]


def offered(error):
    """Each set of options that a refusal offers, but for those with blanks."""
    found, last = [], ""
    for part in error.args[0].parts:
        if isinstance(part, Option) and part.value is not ... and "'?'" not in str(part):
            found += [] if last == " with " else [{}]
            found[-1][part.name] = part.value
        last = part
    return found


@settings(max_examples=40)
@given(case=tables(), across=st.booleans())
def test_every_column_is_accounted_for_or_every_cure_works(case, across):
    table, _, times = case
    if across:
        table = table.iloc[:, case[1]].T.reset_index(names="name").assign(hour=times, dose=1.5)
    path = write(table.to_csv(index=not across))
    try:
        with Heard() as said:
            adata = read_table(path)
    except ValueError as error:
        refusal = error
    else:
        kept, text = {*adata.var, *adata.obs, *adata.var_names, "hour"}, " ".join(said)
        columns = {tuple(row) for row in adata.X}
        for name, values in table.select_dtypes("number").items():
            assert tuple(values) in columns or name in kept or repr(name) in text
        assert set(re.findall(r"Took the (\d+) columns", text)) <= {str(adata.n_obs)}
        return
    assert str(refusal).endswith("pass it as samples.")
    for cure in offered(refusal):
        assert read_table(path, **cure).obs["time"].nunique() > 1


@settings(max_examples=40)
@given(case=tables(), keep=st.sampled_from([slice(None), slice(1, 5)]))
def test_a_filled_in_sheet_reads_exactly_its_samples(case, keep):
    table, places, times = case
    path, places, times = write(table.to_csv()), places[keep], times[keep]
    succeeds(f"inspect {path} --write-sheet sheet.csv --force")
    sheet = pd.read_csv("sheet.csv", dtype=str)
    listed = np.flatnonzero(~table.columns.isin(["Length", "log2FC", "Mean"]))
    assert len(sheet) >= listed.size - (table.columns[0] == "score")
    wanted = pd.Series(times, read_names(table)[places])
    sheet.assign(time=sheet["sample"].map(wanted)).to_csv("sheet.csv", index=False)
    adata = read_table(path, "sheet.csv")
    np.testing.assert_array_equal(adata.X, table.iloc[:, places].T)
    assert adata.obs["time"].tolist() == times
    assert adata.var_names.tolist() == list("pqrsuw")


def read_names(table):
    copy = pd.Series(table.columns).groupby(list(table.columns)).cumcount() + 1
    return np.array([x if n == 1 else f"{x} ({n})" for x, n in zip(table, copy, strict=True)])


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("sample,a,b\nx,1.5,2\ny,3.5,9\nz,1.5,4\n", (3, 2)),
        (
            "time,gene,value\n"
            + "".join(f"{t},{g},1.5\n" for t in ("egg", "grub", "fly") for g in "ab"),
            (3, 2),
        ),
    ],
)
def test_the_sheet_works_for_samples_in_rows(text, shape):
    succeeds(f"inspect {write(text)} --write-sheet sheet.csv")
    assert "no times yet" in command("inspect table.csv --samples sheet.csv").stderr
    pd.read_csv("sheet.csv").assign(time=[0, 5, 9]).to_csv("sheet.csv", index=False)
    adata = read_table("table.csv", "sheet.csv")
    assert (adata.shape, adata.obs["time"].tolist()) == (shape, [0, 5, 9])


def wide(header, n=4, lead=lambda i: f"g{i}"):
    values = np.random.default_rng(0).integers(
        50, 900, (n, header.count(",") + 1 - lead(0).count(",") - 1)
    )
    return (
        header
        + "".join(f"\n{lead(i)}," + ",".join(map(str, row)) for i, row in enumerate(values))
        + "\n"
    )


def test_a_cure_leaves_blank_what_only_the_user_knows():
    path = write(wide("gene,E11.5,E13.5,E15.5,P2,P7"))
    with pytest.raises(ValueError, match=r"'E15.5': 15.5, 'P2': '\?', 'P7': '\?'"):
        read_table(path)
    with pytest.raises(ValueError, match="in place of each"):
        read_table(path, time_map={"P2": "?"})
    before_birth = {"E11.5": 11.5, "E13.5": 13.5, "E15.5": 15.5}
    for birth in (19, 0):
        with Heard() as said:
            read_table(path, time_map=before_birth | {"P2": birth + 2, "P7": birth + 7})
        assert ("but for 2 after 15.5" in " ".join(said)) == (birth == 0)


def test_the_reader_finds_a_cure_that_the_refusal_did_not_know():
    path = write(
        "Frame,a,b\n" + "".join(f"{i},{np.sin(i):.3f},{np.cos(i):.3f}\n" for i in range(1, 9))
    )
    with pytest.raises(ValueError, match=r"can be read with .*time_key='Frame'"):
        read_table(path)


def test_a_cure_that_needs_another_comes_with_it():
    path = write("gene:0h:4h:8h\na:1:5:low\nb:2:3:4\n")
    with pytest.raises(ValueError, match="delimiter") as caught:
        read_table(path)
    assert offered(caught.value) == [{"delimiter": ":", "na_values": ["low"]}]


def imaged(wells):
    rows = (f"0{1 + t // 24}/03/2021 {t % 24:02}:00,{t},{t // 6 + 1}" for t in range(0, 48, 6))
    rows = list(rows)
    body = wide("Date Time,Elapsed,Frame," + ",".join(wells), 8, rows.__getitem__)
    return write("Label: plate 1\nAnalysis Job: j\n\n" + body.replace(",", "\t").replace(";", ", "))


def test_clocks_are_no_features_and_maps_place_wells_by_row_and_column():
    adata = read_table(imaged(["B2", "B3", "C2", "C3"]))
    assert adata.var_names.tolist() == ["B2", "B3", "C2", "C3"]
    assert adata.obs[["time", "Frame"]].iloc[-1].tolist() == [42, 8]
    obs = read_table(
        "table.csv", write("row,col,sampleid\n2,2,a\n2,3,b\n3,2,a\n3,3,b\n", "m.csv")
    ).obs
    assert obs.groupby("well", observed=True)["condition"].first().tolist() == ["a", "b", "a", "b"]
    images = imaged([f"{well};Image {i}" for well in ("B2", "C2") for i in (1, 2)])
    obs = read_table(images, write("Job,Well,Treatment\nj,B2,a\nj,C2,b\n", "m.csv")).obs
    assert obs.groupby(["well", "condition"], observed=True).size().to_dict() == {
        ("B2", "a"): 16,
        ("C2", "b"): 16,
    }
    assert read_table(write("gene,0h,4h,8h\nCycle,1,2,3\ncycle,5,9,2\n")).var_names.tolist() == [
        "cycle"
    ]


def test_a_table_of_sites():
    runs = [f"{t}min_{r}" for t in (0, 5, 15) for r in (1, 2)]
    kinds = "Localization prob {}", "PEP {}", "Intensity {}", "Intensity {}___1", "Intensity {}___2"
    header = [
        "Leading proteins,Positions within proteins,Contaminant,Localization prob",
        *(x.format(run) for x in kinds for run in runs),
    ]
    path = write(wide(",".join(header), 5, lambda i: f"P{i // 2},{i};{i + 7},{'+' * (i == 4)},0.9"))
    adata = read_table(path)
    assert adata.obs_names.tolist() == [f"Intensity {run}" for run in runs]
    assert adata.var_names.tolist() == ["P0", "P0-1", "P1", "P1-1"]


TIMES, ARMS = "0,0,4,4,8,8", "a,b,a,b,a,b"
DESIGN_ROWS = {
    "above": f"Time,{TIMES}\nArm,{ARMS}\ngene,S1,S2,S3,S4,S5,S6",
    "below, with no names": f"gene,S1,S2,S3,S4,S5,S6\n,{ARMS}\n,{TIMES}",
    "below, with subjects": f"gene,S1,S2,S3,S4,S5,S6\nKäfig,1,2,1,2,1,2\nTime,{TIMES}\nArm,{ARMS}",
    "beside annotations": f",NAME,L1,L2,L3,L4,L5,L6\n,ID,71,72,73,74,75,76\n"
    f",Time,{TIMES}\n,Arm,{ARMS}\ncompound,mass,t,u,v,w,x,y",
}


@pytest.mark.parametrize("place", DESIGN_ROWS)
def test_rows_of_design_and_text_after_the_table(place):
    lead = "c{},7.5" if "mass" in DESIGN_ROWS[place] else "c{}"
    *above, header = DESIGN_ROWS[place].split("\n")
    text = (
        "\n".join([*above, wide(header, 5, lead.format)]) + "\nNotes,run twice\nOperator,AB,2024\n"
    )
    adata = read_table(write(text))
    assert adata.var_names.tolist() == [f"c{i}" for i in range(5)]
    assert adata.obs["time"].tolist() == [0, 0, 4, 4, 8, 8]
    assert ARMS.split(",") in adata.obs.to_dict("list").values()


def test_numbers_that_label_subjects_or_settings_are_no_features():
    rows = (f"{t},{bird},2,{20 + np.sin(t + bird):.2f}" for bird in (3, 7) for t in range(5))
    adata = read_table(write("time,Bird,Target,Target_Ct\n" + "\n".join(rows)))
    assert adata.var_names.tolist() == ["Target_Ct"]
    assert set(adata.obs["Bird"]) == {3, 7}
    rows = (f"{t},{i},{20.5 + i},{9.5 + t * i}" for i in range(1, 4) for t in range(3))
    path = write("time,id,a_Ct,b_Ct\n" + "\n".join(rows))
    assert read_table(path, values=["a_Ct", "b_Ct"]).var_names.tolist() == ["a_Ct", "b_Ct"]
    path = write(wide("order,what,0h,4h,8h", 5, lambda i: f"{100 + 7 * i},compound {i}"))
    assert read_table(path).var_names[0] == "compound 0"
    path = write(
        wide("id,locus,D0_1,D1_1,D3_1", 9, lambda i: f"g{i},chr{i}:{917 * i + 1200}-99999")
    )
    assert read_table(path).obs["time"].tolist() == [0, 1, 3]


def test_a_sheet_of_dates_or_of_conditions_that_repeat_the_time():
    path = write(wide("gene,U0H,T4H,T8H"))
    sheet = write("sample,condition\nU0H,U0H\nT4H,T4H\nT8H,T8H\n", "s.csv")
    assert (
        "all: 3 times from 0 to 8"
        in succeeds(f"run {path} --samples {sheet} --baseline U0H -o r.h5ad").stdout
    )
    write("sample,time\nU0H,10 Mar 2024\nT4H,14 Mar 2024\nT8H,21 Mar 2024\n", sheet)
    assert read_table(path, sheet).obs["time"].tolist() == [0, 96, 264]
    write("sample,time\nU0H,45361\nT4H,45365\nT8H,45372\n", sheet)
    assert "spreadsheet's dates" in succeeds(f"inspect {path} --samples {sheet}").stderr


def test_names_of_two_bare_numbers_say_which_was_taken():
    path = write(
        wide(",".join(["gene", *(f"{a}-{b}" for a in (2, 3, 5, 8) for b in (1, 2, 3, 4))]))
    )
    with Heard() as said:
        read_table(path)
    pattern = re.search("pattern='(.*?)'", " ".join(said))[1]
    assert read_table(path, pattern=pattern).obs["time"].tolist() == [1, 2, 3, 4] * 4


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1" + bytes(40)), r"R object.*readRDS\('table.csv'\)"),
        (gzip.compress(b"RDX3\nX\n" + bytes(40)), "R workspace.*load"),
        (b"\x89HDF\r\n" + bytes(40), "HDF5.*read_h5ad"),
        (b"%PDF-1.7", "PDF"),
    ],
    ids=["rds", "rda", "hdf5", "pdf"],
)
def test_a_file_that_is_no_table_is_named(content, words):
    with pytest.raises(ValueError, match=words) as caught:
        read_table(write(content))
    assert "sheet always" not in str(caught.value)


def test_the_unit_of_the_times_reaches_the_result_until_they_change():
    adata = read_table(write(wide("gene,0min,30min,1h,90min")))
    assert pkf.tl.filter(adata, "time", copy=True).uns["pkf"]["time_unit"] == "min"
    adata.obs["time"] /= 60
    assert pkf.tl.filter(adata, "time", copy=True).uns["pkf"]["time_unit"] == ""


def test_a_pattern_that_leads_to_another_refusal_is_not_offered():
    path = write(wide("gene,E10.5_wt1,E10.5_wt2,E14.5_wt1,E14.5_wt2,E18.5_wt1,E18.5_wt2,7"))
    with pytest.raises(ValueError, match=r"name a condition\. A sample sheet always works"):
        read_table(path)
