"""Write seeded files and command lines, in the forms that users have them, with their truth.

Usage: python cases.py FOLDER
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

N_TABLES = 300
NAMES = [
    "{condition}_{time}h_rep{replicate}",
    "{condition}_ZT{time:02}_{replicate}",
    "{condition}.t{time}.r{replicate}",
    "/data/{condition}{replicate}_{time}min.sorted.bam",
    "S{number:02}",
]
SHEET = "counts.tsv --samples samples.tsv"
# Each runs in a new copy of the same files. A semicolon parts the lines of one case.
LINES = [
    "demo",
    f"run {SHEET} -o r.h5ad --tables . --force",
    f"run {SHEET} -o r.h5ad --tables . --plots . --normalize --smooth",
    f"run {SHEET} -o r.h5ad --tables t; run {SHEET} -o r.h5ad --tables t --force --reach 2",
    f"run {SHEET} --tables . --table-format parquet --report r.html --force --normalize",
    f"run {SHEET} -o r.h5ad --tables t --normalize --batch-key replicate --reference WT",
    f"run {SHEET} -o r.h5ad --tables t --normalize --min-change 1 --allow-offset --fdr 0.1",
    f"run {SHEET} -o r.h5ad --normalize --covariates rin --quality-weights --missing low",
    f"run {SHEET} -o r.h5ad --variance sample --q-init variance --n-iter 3 --key-added paper",
    f"inspect {SHEET} --write-sheet new.csv; run counts.tsv --samples new.csv -o r.h5ad",
    f"inspect {SHEET} --write-sheet samples.tsv --force",
    "run in.h5ad -o r.h5ad --tables .",
    "run in.h5ad -o in.h5ad --force --normalize; plot in.h5ad --genes g1 g2 -o f.svg",
    "run in.zarr -o r.h5ad --model birth_death --tables t --gene-symbols symbol",
    "run in.h5ad -o r.h5ad --sample-key replicate --min-cells 1 --to-layers false --n-jobs 1",
    "run each -o r.h5ad --tables t --normalize",
]


def experiment(rng, n_genes):
    times = [(0, 4, 8, 12), (0, 1, 2, 6, 24), (2, 6, 10, 14, 18, 22)][rng.integers(3)]
    rows = [(c, t, r) for c in ("KO", "WT") for t in times for r in (1, 2, 3)]
    obs = pd.DataFrame(rows, columns=["condition", "time", "replicate"])
    moves = np.outer(
        obs["time"] > times[1], rng.normal(0, 1, n_genes) * (rng.random(n_genes) < 0.3)
    )
    counts = rng.poisson(
        np.exp(rng.normal(5, 1, n_genes) + moves + rng.normal(0, 0.1, moves.shape))
    )
    return obs, pd.DataFrame(counts.T, pd.Index([f"g{i}" for i in range(n_genes)], name="gene"))


def named(obs, scheme):
    return [scheme.format(number=i, **row) for i, row in enumerate(obs.to_dict("records"))]


def annotations(rng, genes):
    kind = rng.integers(4)
    exons = [range(1000, 1000 * rng.integers(2, 14), 1000) for _ in genes]
    lists = {"Chr": lambda x: 1, "Start": int, "End": lambda x: x + 99, "Strand": lambda x: "+"}
    featurecounts = {
        name: [";".join(str(cell(x)) for x in own) for own in exons] for name, cell in lists.items()
    }
    columns = [
        {},
        {"symbol": genes.str.upper(), "description": "subunit 2, 5' end; putative"},
        {**featurecounts, "Length": rng.integers(200, 9000, genes.size)},
        {"peptides": ["|".join(map(str, own)) + "|x" for own in exons]},
    ][kind]
    return pd.DataFrame(columns, genes.rename("Geneid" if kind == 2 else "gene"))


def write_table(rng, folder, number):
    obs, counts = experiment(rng, rng.integers(3, 40))
    scheme = str(rng.choice(NAMES))
    obs.index = counts.columns = named(obs, scheme)
    values = counts if rng.random() < 0.6 else np.log2(counts + 1).round(3)
    layout = rng.choice(["columns", "rows", "long"], p=[0.7, 0.15, 0.15])
    if layout == "columns":
        table = annotations(rng, values.index).join(values).reset_index()
    else:
        table = obs.join(values.T)
        if layout == "long":
            table = table.melt(list(obs), var_name="gene")
    case = {"path": f"table{number}", "samples": None}
    if layout == "columns" and ("number" in scheme or rng.random() < 0.2):
        case["samples"] = f"sheet{number}.csv"
        obs.to_csv(folder / case["samples"], index_label="sample")
    if rng.random() < 0.15:
        case["path"] += ".xlsx"
        table.to_excel(folder / case["path"], index=False)
    else:
        delimiter = str(rng.choice(list("\t\t,,; ")))
        text = str(rng.choice(["", "", "# Program:featureCounts v2\n", "Liver time course\n\n"]))
        text += table.to_csv(
            sep=delimiter,
            index=False,
            decimal="," if delimiter == ";" else ".",
            quoting=rng.choice([0, 0, 2]).item(),
            lineterminator=str(rng.choice(["\n", "\r\n"])),
        )
        content = text.encode(str(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"])))
        is_packed = rng.random() < 0.2
        case["path"] += ".txt.gz" if is_packed else ".txt"
        (folder / case["path"]).write_bytes(gzip.compress(content) if is_packed else content)
    return case | {"values": values.T.to_numpy().tolist(), "times": obs["time"].tolist()}


def write_inputs(rng, folder):
    obs, counts = experiment(rng, 80)
    obs.index = counts.columns = named(obs, NAMES[0])
    obs["rin"] = rng.normal(8, 0.5, len(obs)).round(1)
    (folder / "each").mkdir(parents=True)
    counts.to_csv(folder / "counts.tsv", sep="\t")
    obs.to_csv(folder / "samples.tsv", sep="\t", index_label="sample")
    (folder / "contrasts.tsv").write_text("id\tvariable\treference\ttarget\n")
    for name in counts:
        counts[name].to_csv(folder / "each" / f"{name}.txt", sep="\t", header=False)
    adata = AnnData(counts.T.astype(float), obs)
    adata.var["symbol"] = adata.var_names.str.upper()
    adata.write_h5ad(folder / "in.h5ad")
    adata.write_zarr(folder / "in.zarr")


if __name__ == "__main__":
    root, rng = Path(sys.argv[1]), np.random.default_rng(0)
    write_inputs(rng, root / "inputs")
    tables = [write_table(rng, root, number) for number in range(N_TABLES)]
    (root / "cases.json").write_text(json.dumps({"tables": tables, "lines": LINES}))
