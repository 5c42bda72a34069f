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


@pytest.mark.parametrize(
    "names",
    [
        "WT_1 WT_2 WT_3 KO_1 KO_2 KO_3",
        "WT_1_1 WT_1_2 WT_2_1 WT_2_2",
        "0 0.1 0.2 1 2",
        "D1_T0 D1_T4 D2_T0 D2_T4",
        "day1_ZT0 day1_ZT4 day2_ZT0 day2_ZT4",
        "A_0h A_4h B_0h B_4h",
        "Per1_0h Per1_4h Per2_0h Per2_4h",
        "WT_0h WT_0_5h WT_1h",
        "GSM101 GSM102 GSM103",
        "pre 1h 2h",
        "ZT0_1 ZT0_2 ZT0_4 ZT4_1 ZT4_2 ZT4_4",
        "H1_0_r1 H1_4_r1 H7_0_r1 H7_4_r1",
        "3m_T0_r1 3m_T4_r1 12m_T0_r1 12m_T4_r1",
        "8am_r1 12pm_r1 4pm_r1",
        "20210301_1 20210301_2 20210402_1",
        "0h 05h 1h",
        "X.2h X0h X2h",
    ],
)
def test_names_with_two_readings_ask_for_help(names):
    with pytest.raises(ValueError, match=r"sample sheet.*pattern="):
        design_from_names(names.split())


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
