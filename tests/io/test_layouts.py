"""Which cells are the measurements, and which way round."""

import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest

from pkf.io import read_table
from support import write

NAMES = [f"{c}_{t}h_{r}" for c in ("WT", "KO") for t in (0, 3, 9) for r in (1, 2)]
VALUES = pd.DataFrame(
    np.random.default_rng(0).lognormal(5, 1, (30, 12)).round(2), [f"g{i}" for i in range(30)], NAMES
)


def read(frame, *sheet, **options):
    return read_table(write(frame.to_csv()), *sheet, **options)


def assert_course(adata, values=VALUES):
    np.testing.assert_array_equal(adata.X.T, values)
    assert adata.obs["time"].tolist() == [0, 0, 3, 3, 9, 9] * 2
    assert adata.obs["condition"].tolist() == ["WT"] * 6 + ["KO"] * 6
    assert adata.var_names.tolist() == VALUES.index.tolist()


def per_time(word, scale, shift=0):
    return (VALUES.iloc[:, :3] * scale - shift).set_axis(
        [f"{word} {t}h" for t in (0, 3, 9)], axis=1
    )


@pytest.mark.parametrize(
    "others",
    [
        per_time("Ratio", 1),
        per_time("Mean", 1).join(per_time("SD", 1)),
        per_time("Effekt", 0.01, 2),
        VALUES.add_suffix("_FPKM") / 3,
        VALUES.add_prefix("Peptides ").round(),
    ],
    ids=lambda frame: frame.columns[0],
)
def test_columns_left_over_never_become_conditions(others, caplog):
    adata = read(others.join(VALUES))
    assert_course(adata)
    assert list(adata.var) == list(others)
    assert "went to var" in caplog.text


def test_a_block_and_the_ids_can_be_chosen():
    both = VALUES.add_suffix("_counts").round().join(VALUES.add_suffix("_TPM"))
    assert_course(read(both), VALUES.round())
    for values in ("TPM", "*_tpm", [f"{name}_TPM" for name in NAMES]):
        assert_course(read(both, values=values))
    sheet = pd.DataFrame(
        {"sample": NAMES, "time": [x[3] for x in NAMES], "condition": [x[:2] for x in NAMES]}
    )
    assert_course(read(both, sheet, values="TPM"))
    assert read(VALUES.assign(code=VALUES.index + "x"), id_key="code").var_names[0] == "g0x"
    assert_course(
        read(
            VALUES.rename_axis("compound")
            .reset_index()
            .set_axis(pd.Index(["g"] * 30, name="label"))
        )
    )


def test_samples_without_a_time_are_kept_and_named():
    table = VALUES.assign(WT_pre_1=VALUES.iloc[:, 0], QC2=1.5, blank=0.5)
    with pytest.warns(UserWarning, match="no time.*'WT_pre_1', 'QC2', 'blank'"):
        assert read(table).obs["time"].isna().tolist() == [False] * 12 + [True] * 3
    with pytest.warns(UserWarning, match="out: 'QC2', 'blank'"):
        obs = read(table, time_map={"pre": "-30min"}).obs
    assert obs.loc["WT_pre_1"].tolist() == [-0.5, "WT", "1"]
    sheet = pd.DataFrame({"sample": NAMES[:4], "time": ["pre", "", "1h", "2h"]})
    with pytest.warns(UserWarning, match="no time.*'WT_0h_1', 'WT_0h_2'"):
        assert read(VALUES.iloc[:, :4], sheet).n_obs == 4


def test_a_sheet_follows_rs_suffixes():
    groups = [name[:-2] for name in NAMES]
    table = VALUES.set_axis([name + ".1" * (i % 2) for i, name in enumerate(groups)], axis=1)
    sheet = pd.DataFrame(
        {
            "library": range(12),
            "group": groups,
            "time": [x[3] for x in groups],
            "condition": [x[:2] for x in groups],
        }
    )
    assert_course(adata := read(table, sheet))
    assert adata.obs["library"].tolist() == list(range(12))


@pytest.mark.parametrize(
    "design",
    [
        {"name": NAMES},
        {"group": [name[:-2] for name in NAMES]},
        {
            "cage": [7, 8] * 6,
            "condition": [x[:2] for x in NAMES],
            "harvest": [x[3:5] for x in NAMES],
        },
    ],
    ids=lambda design: next(iter(design)),
)
def test_samples_in_rows(design):
    assert_course(read_table(write(pd.DataFrame(design, NAMES).join(VALUES.T).to_csv(index=False))))


@pytest.mark.parametrize("heading", ["gene", "mir_id"])
def test_a_long_table_with_several_values_or_with_names(heading):
    long = (
        VALUES.rename_axis(heading).reset_index().melt(heading, var_name="sample", value_name="TPM")
    )
    assert_course(read_table(write(long.to_csv(index=False))))
    long = long.assign(
        count=long["TPM"].round(), time=long["sample"].str[3], condition=long["sample"].str[:2]
    )
    assert_course(read_table(table := write(long.to_csv(index=False))))
    assert_course(read_table(table, values="count"), VALUES.round())


def test_a_first_column_of_times_wins_over_numbers_in_the_headings():
    clock = ["23:20", "23:40", "00:00", "00:20"]
    table = pd.DataFrame(
        0.5, pd.Index(clock, name="clock"), ["4101_a", "4101_b", "4117_a", "4117_b"]
    )
    np.testing.assert_allclose(read(table).obs["time"], np.arange(70, 74) / 3)
    assert read(table.set_axis([0, 5, 10, 30]).set_axis(list("wxyz"), axis=1)).obs[
        "time"
    ].tolist() == [0, 5, 10, 30]


def test_traces_that_share_a_label_become_replicates():
    traces = pd.DataFrame(np.arange(15.0).reshape(5, 3), list("aabbb"), [1, 3, 5])
    for adata in (read(traces), read(traces.T, repeats="replicates")):
        assert adata.obs["replicate"].tolist() == list("111222333")
        np.testing.assert_array_equal(adata.X.T, [[*range(6), *[np.nan] * 3], range(6, 15)])
    with pytest.warns(UserWarning, match="duplicate"):
        assert read(traces, repeats="features").shape == (3, 5)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("%Y/%m/%d", {}),
        ("%d.%m.%Y", {}),
        ("%d %b %Y", {}),
        ("%B %d, %Y", {}),
        ("%m/%d/%Y", {"dayfirst": False}),
    ],
)
def test_dates_in_a_sheet(form, options):
    for start, given in (("2024-03-09", options), ("2024-03-12", {})):
        dates = pd.Timestamp(start) + pd.to_timedelta([0, 1, 3], "D")
        sheet = pd.DataFrame({"sample": NAMES[:3], "date": dates.strftime(form)})
        assert read(VALUES.iloc[:, :3], sheet, **given).obs["time"].tolist() == [0, 24, 72]


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Größe", "cp1252"),
        ("10µM", "cp1252"),
        ("léčba čas", "cp1250"),
        ("Ген", "cp1251"),
        ("遺伝子", "cp932"),
        ("对照组", "gbk"),
        ("Café", "mac_roman"),
    ],
)
def test_legacy_encodings(word, encoding):
    assert read_table(write(f"gene,0h,4h\n{word},1,5\n".encode(encoding))).var_names[0] == word


@pytest.mark.parametrize(("delimiter", "decimal"), [*product("\t;", ".,"), (" ", "."), (",", ",")])
def test_a_long_file_equals_pandas(delimiter, decimal):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.lognormal(3, 2, (40_000, 12)).round(2), columns=NAMES).rename(
        index="g{}".format
    )
    table = table.mask(rng.random(table.shape) < 0.1).assign(note="x")
    table.loc["g20000", "note"] = 'a "long",\nnote' if delimiter != " " else "a note"
    text = table.to_csv(sep=delimiter, decimal=decimal, na_rep="NA", index_label="gene")
    write(text.replace("\ng30000", "\n\n# a comment\ng30000"))
    adata = read_table("table.csv")
    np.testing.assert_array_equal(adata.X.T, table[NAMES])
    assert adata.var["note"].tolist() == table["note"].tolist()
    write(text.replace(f"g35000{delimiter}", f"g35000{delimiter}?", 1).replace('?"', '"?'))
    with pytest.raises(
        ValueError, match=rf"row {35_002 + (delimiter != ' ')} \('g35000'\), column 'WT_0h_1'"
    ):
        read_table("table.csv")


def test_no_cell_becomes_an_object_of_its_own():
    row = ",".join(["12"] * 12)
    text = ",".join(["gene", *NAMES]) + "\n" + "".join(f"g{i},{row}\n" for i in range(100_000))
    tracemalloc.start()
    read_table(write(text))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * len(text)


def crossed(**columns):
    """A row for each combination of the lists; any other column is measured."""
    lists = {name: x for name, x in columns.items() if isinstance(x, list)}
    frame = pd.DataFrame(product(*lists.values()), columns=list(lists))
    measured = np.random.default_rng(0).lognormal(2, 1, (len(columns), len(frame))).round(3)
    others = {
        name: x or own
        for (name, x), own in zip(columns.items(), measured, strict=True)
        if name not in lists
    }
    return frame.assign(**others)[list(columns)].to_csv(index=False)


BODY = "a,1.5,2,3,4,5,6\nb,1.5,2,3,4,5,6\n"


@pytest.mark.parametrize(
    ("content", "n_samples", "conditions", "features"),
    [
        ("Sample,S1,S2,S3,S4,S5,S6\nLabel,0h,0h,4h,4h,8h,8h\n" + BODY, 6, [], ["a", "b"]),
        (
            "Sample,S1,S2,S3,S4,S5,S6\nGroup,x,y,x,y,x,y\nTime,0,0,4,4,8,8\n" + BODY,
            6,
            [],
            ["a", "b"],
        ),
        (",WT,WT,WT,KO,KO,KO\n,0h,4h,8h,0h,4h,8h\n" + BODY, 6, ["KO", "WT"], ["a", "b"]),
        ("gene,0h_mean,0h_sd,4h_mean,4h_sd,8h_mean,8h_sd\n" + BODY, 3, [], ["a", "b"]),
        (
            "gene,T0_1,T0_2,A_T4_1,A_T8_1,B_T4_1,B_T8_1\n" + BODY,
            6,
            ["A", "B", "baseline"],
            ["a", "b"],
        ),
        (
            crossed(gene=["a", "b"], condition=["x", "y"], rep=[1, 2], T0=None, T4=None, T8=None),
            12,
            ["x", "y"],
            ["a", "b"],
        ),
        (crossed(gene=["a", "b"], time=[0, 4, 8], rep1=None, rep2=None), 6, [], ["a", "b"]),
        (
            crossed(Sample=["0h", "4h", "8h"], Target=["a", "b"], Well=[1, 2], Ct=None),
            6,
            [],
            ["a", "b"],
        ),
        (
            crossed(Subject=[1, 2], Wt=lambda x: x.Subject + 70.5, Time=[0, 4, 8], conc=None),
            6,
            [],
            ["conc"],
        ),
    ],
)
def test_designs_in_rows_and_columns(content, n_samples, conditions, features):
    adata = read_table(write(content))
    assert adata.n_obs == n_samples
    assert sorted(set(adata.obs["time"])) == [0, 4, 8]
    assert sorted(set(adata.obs.get("condition", []))) == conditions
    assert adata.var_names.tolist() == features
    assert np.isfinite(adata.X).all()
