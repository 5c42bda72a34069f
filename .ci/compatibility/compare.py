"""Hold today's pkf to the two promises, given the records of a release and of today.

Usage: python compare.py CASES RELEASE TODAY
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from record import stored_tables


def agree(old, new):
    try:
        pd.testing.assert_frame_equal(
            new[list(old)].fillna(np.nan), old.fillna(np.nan), check_dtype=False, rtol=1e-6
        )
    except (AssertionError, KeyError):
        return False
    return True


def columns(path):
    return set(pd.read_csv(path, sep="\t") if path.suffix == ".tsv" else pd.read_parquet(path))


def faults_of_a_run(inputs, old, new):
    for path in sorted(path for path in old.rglob("*") if path.is_file()):
        name = path.relative_to(old)
        given, now = inputs / name, new / name
        if not now.exists():
            yield f"{name} is missing"
        elif given.exists():
            if path.suffix != ".h5ad" and now.read_bytes() != given.read_bytes():
                yield f"the user's {name} was changed"
        elif path.suffix in (".tsv", ".parquet", ".getter") and columns(path) - columns(now):
            yield f"{name} has lost {columns(path) - columns(now)}"
        elif name.stem.endswith(".trajectories") and not agree(*map(pd.read_parquet, (path, now))):
            yield f"the filter's numbers in {name} have changed"
        if path.suffix == ".h5ad":
            tables = stored_tables(path)
            for stored in path.parent.glob(f"{path.stem}.*.getter"):
                table = tables.get(stored.suffixes[0][1:], pd.DataFrame())
                if not agree(pd.read_parquet(stored), table):
                    yield f"the release's {name} no longer gives its {stored.stem}"


if __name__ == "__main__":
    root, old, new = map(Path, sys.argv[1:])
    warnings.simplefilter("ignore")
    before, now = (json.loads((each / "worked.json").read_text()) for each in (old, new))
    faults = [f"{case}: no longer works" for case in before if before[case] and not now[case]]
    lines = json.loads((root / "cases.json").read_text())["lines"]
    for number, line in enumerate(lines):
        if before[line] and now[line]:
            found = faults_of_a_run(root / "inputs", old / str(number), new / str(number))
            faults += [f"{line}: {fault}" for fault in found]
    ran = sum(before[line] for line in lines)
    print(f"{old.name} read {sum(before.values()) - ran} files rightly, and ran {ran} cases.")
    sys.exit("\n".join(faults) or not ran)
