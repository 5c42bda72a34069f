"""`pkf demo`."""

from itertools import count
from pathlib import Path

from pkf import datasets, pp, tl
from pkf._report import Summary
from pkf.cli._ahead import compiling_ahead
from pkf.cli._console import say
from pkf.cli._destination import Destination
from pkf.cli._run import analyse


def demo_command(folder: Path | None, force: bool) -> None:
    """Simulate, analyse and write."""
    if folder is None:
        names = (Path("pkf-demo" if number == 1 else f"pkf-demo-{number}") for number in count(1))
        folder = next(name for name in names if force or not name.exists())
    destination = Destination(
        [], folder / "result.h5ad", folder, folder, folder / "report.html", force
    )
    destination.check()
    say("Simulating RNA-seq with the circadian clock on and off. These are not real data.")
    with compiling_ahead(None) as wait:
        adata = datasets.circadian(n_replicates=3)
        pp.normalize(adata)
        tl.filter(adata, "time", "condition")
        summary = Summary(adata, against="clock_off")
        analyse(summary, wait, reach=1, smooth=True, destination=destination)
    destination.write(summary, "pkf demo: simulated data", None, lambda: None)
