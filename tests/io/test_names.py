from itertools import product

import pytest

from pkf.io._request import Request
from pkf.io._samples._file_names import base_names
from pkf.io._samples._names import design_from_names as from_names

TIMES = [0, 4, 12]


def design_from_names(names):
    return from_names(names, Request())


@pytest.mark.parametrize(
    "template",
    [
        "{c}_{t}_{r}",
        "{c}_ZT{t}_rep{r}",
        "{c}_CT{t:02}_R{r}",
        "Liver_{c}_DD_CT{t}_{r}",
        "{c}.{t}h.{r}",
        "{c}-{t}min-rep{r}",
        "{c} day {t} rep {r}",
        "{t}hr_{c}{r}",
        "{c}{r}_{t}h",
        "rep{r}_T{t}_{c}",
        "LFQ intensity {c}_{t}h{r}",
        "{c}_{r}_t{t}",
        "{c}.rep{r}.{t}h",
        "{c}.{r}.{t}h",
    ],
)
def test_full_designs(template):
    rows = list(product(["WT", "KO"], TIMES, "12"))
    design = design_from_names([template.format(c=c, t=t, r=r) for c, t, r in rows])
    assert design[["condition", "time", "replicate"]].to_numpy().tolist() == [
        list(row) for row in rows
    ]


@pytest.mark.parametrize(
    ("names", "times", "replicates"),
    [
        ("18 19 20", [18, 19, 20], None),
        ("0 0.5 1 1.5", [0, 0.5, 1, 1.5], None),
        ("0 0 4 4", [0, 0, 4, 4], "1212"),
        ("X0 X0.1 X4 X4.1", [0, 0, 4, 4], "1212"),
        ("TP_2 TP_2.1 TP_4 TP_4.1", [2, 2, 4, 4], "1212"),
        ("0 0.1 0.5 0.5.1 1 1.1", [0, 0, 0.5, 0.5, 1, 1], "121212"),
        ("0h 0h.1 4h 4h.1", [0, 0, 4, 4], "1212"),
        ("ZT0.1 ZT0.2 ZT4.1 ZT4.2", [0, 0, 4, 4], "1212"),
        ("ZT0a ZT0b ZT0c ZT0d ZT4a", [0, 0, 0, 0, 4], "abcda"),
        ("CT0_A CT0_B CT0_C CT0_D CT4_A", [0, 0, 0, 0, 4], "ABCDA"),
        ("E8.5_1 E8.5_2 E9.5_1", [8.5, 8.5, 9.5], "121"),
        ("0_r1 30min_r1 1h_r1 2h_r1", [0, 0.5, 1, 2], "1111"),
        ("0h 0p5h 1h", [0, 0.5, 1], None),
        ("08h30 12h30", [8.5, 12.5], None),
        ("t-1 t0 t1", [-1, 0, 1], None),
        ("0000 0400 0800 1230", [0, 4, 8, 12.5], None),
        ("0000 0030 0060 0120", [0, 30, 60, 120], None),
        ("1h 1h30min 2h", [1, 1.5, 2], None),
        ("2024-03-09 2024-03-10 2024-03-12", [0, 24, 72], None),
        ("CT00_s42 CT00_s45 CT04_s2", [0, 0, 4], ["s42", "s45", "s2"]),
    ],
)
def test_times_and_replicates(names, times, replicates):
    design = design_from_names(names.split())
    assert design["time"].tolist() == times
    assert "condition" not in design
    assert (design["replicate"].tolist() if "replicate" in design else None) == (
        replicates and list(replicates)
    )


def test_paths_lose_their_folders_unless_those_are_the_names():
    assert base_names(["/x/a_0h.sorted.bam", r"C:\y\a_4hAligned.sortedByCoord.out.bam"]) == [
        "a_0h",
        "a_4h",
    ]
    assert base_names(["run/0h/quant.sf", "run/4h/quant.sf"]) == ["0h", "4h"]
    assert base_names(["1mg/kg_0h"]) == ["1mg/kg_0h"]


@pytest.mark.parametrize(
    "pair", ["M0 M1", "WT null", "K Na", "Cry1-/- Cry1+/-", "-LPS +LPS", "WT knockout"]
)
@pytest.mark.parametrize(
    "template", ["{c}_{t}h_{r}_R1_001", "/d/{c}/{t}h_{r}ReadsPerGene.out.tab", "r{r}_{t}h_{c}.bam"]
)
def test_conditions_keep_their_names(pair, template):
    rows = list(product(pair.split(), TIMES, "12"))
    if "/" in pair:
        template = "{c}_{t}h_{r}"  # No file can have this in its name.
    design = design_from_names(base_names([template.format(c=c, t=t, r=r) for c, t, r in rows]))
    assert design[["condition", "time", "replicate"]].to_numpy().tolist() == [
        list(row) for row in rows
    ]


@pytest.mark.parametrize(
    "pair", ["16S 18S", "CT26 MC38", "2D 3D", "E2 veh", "wt p53", "M F", "3m 12m"]
)
@pytest.mark.parametrize(
    "template", ["{c}_{t}_r{r}", "{c}_{t}h_{r}", "{c}.{t}h.R{r}", "T{t}_{c}_{r}"]
)
def test_a_condition_that_looks_like_a_time_is_none(pair, template):
    rows = list(product(pair.split(), TIMES, "12"))
    try:
        design = design_from_names([template.format(c=c, t=t, r=r) for c, t, r in rows])
    except ValueError:
        assert "h" not in template
    else:
        assert design[["condition", "time", "replicate"]].to_numpy().tolist() == list(
            map(list, rows)
        )
