"""The reader is right, or it asks; and what it suggests works, in Python and at the command."""

import re
import shlex
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pkf._messages import Option
from pkf.io import read_table
from support import command, real_path, succeeds, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def wide(names, n_genes=4):
    names = names.split() if isinstance(names, str) else names
    values = np.random.default_rng(0).normal(100, 9, (n_genes, len(names))).round(2)
    return pd.DataFrame(values, [f"gene{i}" for i in range(n_genes)], names).to_csv(
        index_label="gene"
    )


def cures(*arguments):
    with pytest.raises(ValueError) as caught:  # noqa: PT011
        read_table(*arguments)
    parts = caught.value.args[0].parts
    return [{x.name: x.value} for x in parts if isinstance(x, Option) and x.value is not ...]


def dated(*dates):
    return "sample,date\n" + "".join(
        f"{name},{date}\n" for name, date in zip("abc", dates, strict=True)
    )


LONG = "time,gene,{}\n" + "".join(f"{t},{g},1.5,2.5\n" for t in (0, 1, 2) for g in "ab")
TWO_SCALES = pd.read_csv(pd.io.common.StringIO(wide("Foo_0h Foo_1h Foo_2h", 30)), index_col=0)
TWO_SCALES = TWO_SCALES.join((TWO_SCALES / 1e4).rename(columns=lambda x: "Bar" + x[3:]))
# A table, a sheet, and the times that the first cure gives.
REFUSED = {
    "counters": (wide("WT_1 WT_2 WT_3 KO_1 KO_2 KO_3"), None, [1, 2, 3] * 2),
    "two counters": (wide("WT_1_1 WT_1_2 WT_2_1 WT_2_2"), None, [1, 1, 2, 2]),
    "decimals or repeats": (wide("0 0.1 0.2 1 2"), None, [0, 0, 0, 1, 2]),
    "donors": (wide("D1_T0 D1_T4 D2_T0 D2_T4"), None, [0, 4] * 2),
    "days and hours": (wide("day1_ZT0 day1_ZT4 day2_ZT0 day2_ZT4"), None, [0, 4] * 2),
    "letters": (wide("A_0h A_4h B_0h B_4h"), None, [0, 4] * 2),
    "fused": (wide("P1ZT0_FPKM P2ZT0_FPKM P1ZT8_FPKM P2ZT8_FPKM"), None, [0, 0, 8, 8]),
    "a dropped replicate": (wide("ZT0_1 ZT0_2 ZT0_4 ZT4_1 ZT4_2 ZT4_4"), None, [0] * 3 + [4] * 3),
    "hours of the day": (wide("8am_r1 12pm_r1 4pm_r1"), None, [8, 12, 16]),
    "dates of runs": (wide("20210301_1 20210301_2 20210302_1"), None, [0, 0, 24]),
    "a lost point": (wide("0h 05h 1h"), None, [0, 0.5, 1]),
    "a lost sign": (wide("X.2h X0h X2h"), None, [-2, 0, 2]),
    "no header": ("ENSG01,5,0,9\nENSG02,1,2,3\n", None, [5, 0, 9]),
    "either way round": (",1,2,3\n0,5,6,7\n5,6,7,8\n10,3,4,5\n", None, [1, 2, 3]),
    "running numbers": ("step,a,b\n1,5.5,6\n2,6.5,7\n3,3.5,4\n", None, [1, 2, 3]),
    "decimal mark": ("gene;0h;4h\na;1,234;5\n", None, [0, 4]),
    "delimiter": ("gene:0h:4h\na:1:5\n", None, [0, 4]),
    "words for missing": ("gene,0h,4h\na,<LOD,5\nb,1,OVRFLW\nc,1,2\n", None, [0, 4]),
    "two scales": (TWO_SCALES.to_csv(), None, [0, 1, 2]),
    "two values": (LONG.format("left,right"), None, [0, 1, 2]),
    "a repeated row": ("time,gene,rep,value\n0,a,1,5\n0,a,1,6\n1,a,1,7\n", None, [0, 1]),
    "most left out": (wide("S1 S2 S3 S4 S5"), "sample,time\nS1,0\nS2,4\n", [0, 4]),
    "an odd heading": (
        wide("a b c d e f"),
        "sample,harvest\na,2\nb,2\nc,5\nd,5\ne,9\nf,9\n",
        [2, 2, 5, 5, 9, 9],
    ),
    "two time columns": (wide("a b"), "sample,day,ZT\na,1,0\nb,2,4\n", [1, 2]),
    "day or month": (wide("a b c"), dated("03/10/2024", "04/10/2024", "06/10/2024"), [0, 24, 72]),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_each_cure_works_in_one_step(kind):
    table, sheet, times = REFUSED[kind]
    files = [write(table), *([write(sheet, "sheet.csv")] if sheet else [])]
    offered = [cure for cure in cures(*files) if cure != {"header_row": 0}]
    results = [read_table(*files, **cure) for cure in offered]
    assert results[0].obs["time"].tolist() == times

    line = "inspect " + " --samples ".join(files)
    flags = re.search(
        r"--([\w-]+)( '[^']*'| true|(?<=subset))(( --\1) '[^']*')*",
        command(line).stderr.rpartition("Error")[2].replace("--write-sheet", ""),
    )
    assert f"{len(set(times))} times" in succeeds(line, *shlex.split(flags[0])).stdout


@pytest.mark.parametrize(
    ("table", "sheet", "blanks"),
    [
        (wide("WT_early WT_mid WT_late"), None, ["early", "mid", "late"]),
        (wide("a b c"), "sample,time\na,egg\nb,larva\nc,adult\n", ["egg", "larva", "adult"]),
        (wide("a b c"), "sample,time\na,E12\nb,E16\nc,P20\n", ["P20"]),
    ],
)
def test_a_map_works_once_its_blanks_are_filled(table, sheet, blanks):
    files = [write(table), *([write(sheet, "sheet.csv")] if sheet else [])]
    time_map = cures(*files)[0]["time_map"]
    assert [label for label, time in time_map.items() if time == "?"] == blanks
    time_map |= {label: 40 + i for i, label in enumerate(blanks)}
    assert read_table(*files, time_map=time_map).obs["time"].tolist() == list(time_map.values())


@given(
    conditions=st.sampled_from(
        ["WT", "WT KO", "SD HFD", "ctrl LPS IFNg", "A549 HeLa", "H1 H9", "DMSO 10uM"]
    ),
    times=st.sampled_from([(0, 4, 8), (1, 2, 3, 4), (6, 12, 72), (0, 0.5, 1, 2)]),
    time=st.sampled_from(["{}", "{}h", "ZT{}", "T{}", "day{}", "{} min"]),
    replicate=st.sampled_from(["{}", "rep{}", "R{}"]),
    order=st.sampled_from(
        ["{c}_{t}_{r}", "{t}_{c}_{r}", "liver_{c}_{r}_{t}.bam", "{c}_{t}_{r}_TPM"]
    ),
    extra=st.sampled_from([[], ["Peptides", "Score"], ["log2FC_24h", "Q3"]]),
)
def test_names_are_read_rightly_or_a_cure_is_right(
    conditions, times, time, replicate, order, extra
):
    rows = list(product(conditions.split(), times, "12"))
    names = [order.format(c=c, t=time.format(t), r=replicate.format(r)) for c, t, r in rows]
    table = write(wide([*extra, *names]))
    try:
        results = [read_table(table)]
    except ValueError:
        results = [read_table(table, **cure) for cure in cures(table)]
    designs = [adata.obs.assign(condition=adata.obs.get("condition", "")) for adata in results]
    assert any(
        obs["time"].tolist() == [row[1] for row in rows]
        and obs["condition"].nunique() == len(conditions.split())
        for obs in designs
    )


@pytest.mark.parametrize("name", ["yeast_stress", "liver_diet", "liver_proteome", "myc_induction"])
@pytest.mark.parametrize("size", [12, 300, None])
def test_the_names_of_real_genes_never_pass_for_a_design(name, size):
    table = pd.read_csv(real_path(name) / "matrix.tsv.gz", sep="\t", index_col=0).iloc[:size, :6]
    table.set_axis(list("uvwxyz"), axis=1).rename_axis("").to_csv("table.csv")
    with pytest.raises(ValueError, match="hold no times"):
        read_table("table.csv")


LAYOUTS = {
    "names": wide("-LPS_0h -LPS_4h -LPS_8h +LPS_0h +LPS_4h +LPS_8h blank"),
    "long": "condition,time,gene,value\n"
    + "".join(f"{c},{t},{g},1.5\n" for c, t, g in product("xy", "048", "ab")),
    "wells": "Time,A1,A2\n0:00:00,0.1,0.2\n0:30:00,0.3,0.4\n1:00:00,0.5,0.6\n",
    "traces": "id,0,2,4\na,1,2,3\na,2,3,4\nb,1,2,3\nb,2,3,4\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_written_sheet_can_be_corrected_and_passed_back(layout):
    before = read_table(write(LAYOUTS[layout]))
    before = before[before.obs["time"].notna()]
    assert "Samples at each time" in succeeds("inspect table.csv --write-sheet sheet.csv").stdout
    sheet = pd.read_csv("sheet.csv", dtype={"sample": str})
    sheet.assign(time=sheet["time"] + 100).to_csv("sheet.csv", index=False)
    after = read_table("table.csv", "sheet.csv")
    np.testing.assert_array_equal(after.X, before.X)
    np.testing.assert_array_equal(after.obs["time"], before.obs["time"] + 100)
    assert after.var_names.equals(before.var_names)
    assert command("inspect table.csv --write-sheet sheet.csv").exit_code == 1


def test_inspect_shows_the_grid_or_lists_the_samples():
    write(wide("WT_0h_1 WT_0h_2 WT_4h_1 WT_4h_2 KO_0h_1 KO_0h_2 QC"))
    output = succeeds("inspect table.csv").stdout
    assert "time  0  4\nKO    2  0\nWT    2  2\nWithout a time: 'QC'" in output
    write(wide("GSM1 GSM2 GSM3"))
    assert command("inspect table.csv").exit_code == 1
    succeeds("inspect table.csv --write-sheet sheet.tsv")
    assert pd.read_csv("sheet.tsv", sep="\t")["sample"].tolist() == ["GSM1", "GSM2", "GSM3"]
