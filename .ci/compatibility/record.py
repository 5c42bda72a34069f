"""Run the cases with whichever pkf is installed, and record what worked.

Usage: python record.py CASES FOLDER
"""

import contextlib
import json
import logging
import shutil
import sys
import warnings
from pathlib import Path

import anndata
import numpy as np
from click.testing import CliRunner

import pkf
from pkf.cli import main


def reads_rightly(root, case):
    try:
        adata = pkf.io.read_table(root / case["path"], case["samples"] and root / case["samples"])
    except ValueError:
        return False
    return (
        adata.obs["time"].tolist() == case["times"]
        and adata.obs.get("condition", adata.obs["time"]).nunique() == 2
        and adata.shape == np.shape(case["values"])
        and bool(np.allclose(adata.X, case["values"]))
    )


def stored_tables(path):
    """The table of each getter that needs no further argument."""
    adata, tables = anndata.read_h5ad(path), {}
    for key in (key for key in ("pkf", "paper") if key in adata.uns):
        for name in pkf.get.__all__:
            with contextlib.suppress(KeyError, TypeError):
                tables[name] = getattr(pkf.get, name)(adata, key=key)
        with contextlib.suppress(KeyError):
            tables["between"] = pkf.get.smoothed(adata, times=[0.5, 3], key=key)
    return tables


def runs(lines):
    results = (CliRunner().invoke(main, line.split()) for line in lines.split(";"))
    return all(result.exit_code == 0 for result in results)


if __name__ == "__main__":
    root, out = (Path(name).resolve() for name in sys.argv[1:])
    warnings.simplefilter("ignore")
    logging.disable()
    cases = json.loads((root / "cases.json").read_text())
    worked = {case["path"]: reads_rightly(root, case) for case in cases["tables"]}
    for number, lines in enumerate(cases["lines"]):
        with contextlib.chdir(shutil.copytree(root / "inputs", out / str(number))):
            worked[lines] = runs(lines)
    for path in out.rglob("*.h5ad"):
        for name, table in stored_tables(path).items():
            table.to_parquet(path.with_suffix(f".{name}.getter"))
    (out / "worked.json").write_text(json.dumps(worked))
