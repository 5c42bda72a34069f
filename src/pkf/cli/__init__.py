"""The command `pkf`. Its options and help are here, and its work is loaded only when needed."""

from pathlib import Path
from typing import Any

import click

from pkf import __version__
from pkf.cli._console import reporting
from pkf.cli._names import PLOT_FORMATS, PLOTS, TABLE_FORMATS

__all__ = ["main"]

_EXISTING = click.Path(exists=True, path_type=Path)
_FILE = click.Path(dir_okay=False, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)

_force = click.option("--force", is_flag=True, help="Replace outputs that exist.")
_gene_symbols = click.option(
    "--gene-symbols", metavar="COLUMN", help="Annotation that names the genes."
)


def _choice(name: str, choices: list[str], text: str) -> Any:
    return click.option(
        name, type=click.Choice(choices), default=choices[0], show_default=True, help=text
    )


_inputs = click.argument("source", metavar="INPUT...", type=_EXISTING, nargs=-1, required=True)


def _table_options(command: Any) -> Any:
    """Those of `pkf.io.read_table`."""
    option = click.option
    for each in reversed(
        [
            option("--samples", type=_EXISTING, help="A table's sample sheet or plate map."),
            option("--time-key", metavar="K", default="time", show_default=True, help="Times."),
            option("--pattern", metavar="REGEX", help="Named groups that read sample names."),
            option(
                "--time-map", metavar="LABEL=TIME", multiple=True, help="A label's time; repeat it."
            ),
            option(
                "--orientation",
                type=click.Choice(["columns", "rows", "long"]),
                help="What a sample is in a table.",
            ),
            option("--id-key", metavar="K", help="A table's column of feature names."),
            option(
                "--values",
                metavar="K",
                multiple=True,
                help="A column, block or wildcard of values; repeat it.",
            ),
            option(
                "--repeats",
                type=click.Choice(["replicates", "features"]),
                help="What features with one name are.",
            ),
            option(
                "--subset", is_flag=True, default=None, help="Let a sheet leave out most samples."
            ),
            option("--worksheet", metavar="NAME", help="The worksheet, or the file in an archive."),
            option("--header-row", type=int, help="The header's row; 0 if there is none."),
            option("--delimiter", metavar="CHARACTER", help="Between a table's cells, or 'tab'."),
            option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
            option(
                "--na-values", metavar="WORD", multiple=True, help="Also means missing; repeat it."
            ),
            option("--dayfirst", type=bool, help="Whether 03/10/2024 starts with the day."),
            option("--encoding", metavar="NAME", help="A table's encoding, if it is not Unicode."),
        ]
    ):
        command = each(command)
    return command


class _WithLists(click.Command):
    """Lets --genes and --conditions take several values, which click by itself does not."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        repeated: list[str] = []
        option = None
        flags = {flag for each in self.get_params(ctx) for flag in each.opts}
        for word in args:
            # A label can start with a hyphen, as -LPS does.
            flag = word.partition("=")[0]
            is_flag = flag in flags or word.startswith("--") or (word[:2] == "-o" and "." in word)
            if is_flag or word.rstrip("/").endswith((".h5ad", ".zarr")):
                option = flag if flag in ("--genes", "--conditions") else None
            elif option and repeated[-1] != option:
                repeated.append(option)
            repeated.append(word)
        return super().parse_args(ctx, repeated)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="pkf")
def main() -> None:
    """Find which genes respond in a time course, and when, with the Pathspace Kalman Filter.

    \b
    Examples:
      pkf demo
      pkf inspect counts.tsv
      pkf run counts.tsv --samples sheet.csv --normalize -o result.h5ad --report report.html
      pkf plot result.h5ad --genes Arntl Dbp -o clock.pdf
    """  # noqa: D301


@main.command()
@_inputs
@click.option("-o", "--output", type=_FILE, help="Write the input and all results as an h5ad.")
@click.option("--report", type=_FILE, help="Write one HTML file to open and send.")
@click.option("--tables", type=_FOLDER, help="Write tidy tables into this folder.")
@_choice("--table-format", list(TABLE_FORMATS), "The tables' format.")
@click.option("--plots", type=_FOLDER, help="Write figures into this folder.")
@_choice("--plot-format", list(PLOT_FORMATS), "The figures' format.")
@_force
@_table_options
@click.option(
    "--condition-key",
    metavar="K",
    multiple=True,
    help="Conditions; repeat it to combine columns.  [default: condition, if there is one]",
)
@click.option(
    "--sample-key", metavar="K", help="Biological samples, of cells or technical replicates."
)
@click.option("--pseudobulk", is_flag=True, help="Sum the raw counts of each sample's cells first.")
@click.option("--min-cells", type=int, help="Leave out samples with fewer cells.")
@click.option(
    "--batch-key",
    metavar="K",
    multiple=True,
    help="Batches, subjects or pairs; repeat it for several.",
)
@click.option("--baseline", metavar="LABEL", help="A condition that starts all the others.")
@click.option("--covariates", metavar="K", multiple=True, help="A column to adjust for; repeat it.")
@click.option("--quality-weights", is_flag=True, help="Let poor samples count for less.")
@click.option("--weight-key", metavar="K", help="A weight for each observation.")
@_choice("--missing", ["random", "low"], "Whether a missing value is one below detection.")
@click.option("--layer", metavar="NAME", help="Use this layer, not X.")
@click.option("--mask-var", metavar="COLUMN", help="Boolean annotation of the genes to filter.")
@click.option("--normalize", is_flag=True, help="Bulk counts: median of ratios, then log2(x + 1).")
@click.option("--size-factors", metavar="K", help="Normalise by this column; 1 only takes logs.")
@click.option(
    "--control-genes",
    metavar="NAME",
    multiple=True,
    help="Normalise by these: an annotation, genes, 'ERCC-*' or 'stable'.",
)
@click.option(
    "--normalize-by", metavar="K", help="Normalise each group, such as a cell type, by itself."
)
@_choice("--model", ["constant_regulation", "birth_death"], "The internal model.")
@_choice("--variance", ["moderated", "sample"], "The variance of the data.")
@_choice("--q-init", ["residual", "variance"], "Where Q starts.")
@_choice("--loss", ["squared", "expected"], "What Q moves towards.")
@_choice(
    "--architecture", ["single_stage", "two_stage"], "The paper's main filter, or its variant."
)
@click.option("--n-iter", default=10, show_default=True, help="Iterations, up to 100,000.")
@click.option("--tol", type=float, help="Stop a series once it moves less than this.")
@click.option(
    "--reference",
    metavar="LABEL",
    multiple=True,
    help="The condition to compare the others with; or FACTOR=LEVEL, which can be repeated.",
)
@click.option(
    "--interaction", is_flag=True, help="With two FACTOR=LEVEL, test the difference of differences."
)
@click.option("--min-change", default=0.0, help="Test responses against this size; 1 is twofold.")
@click.option(
    "--allow-offset", is_flag=True, help="A constant gap to the reference is no response."
)
@click.option("--period", type=float, help="Also test for rhythms of this period, such as 24.")
@click.option(
    "--kinetics",
    type=click.Choice(["decay", "labelling", "growth"]),
    help="Also fit half-lives or growth rates, for this kind of experiment.",
)
@click.option("--log-base", type=float, help="For --kinetics, the base of logs that you took.")
@click.option("--reach", default=1, show_default=True, help="Half-width of change-point windows.")
@click.option("--smooth", is_flag=True, help="Also estimate paths with 95% intervals.")
@click.option("--fdr", default=0.05, show_default=True, help="The false discovery rate.")
@_gene_symbols
@click.option(
    "--key-added", metavar="NAME", default="pkf", show_default=True, help="Result's name."
)
@_choice("--to-layers", ["auto", "true", "false"], "Whether results also go to layers.")
@click.option("--n-jobs", type=int, help="Threads.  [default: one per core]")
def run(**options: Any) -> None:
    """Filter and test a time course.

    INPUT is an h5ad, a zarr store, a table (text, Excel or zip; up to 512 MB unpacked), or a folder
    or list of files with one sample each. A condition needs 2 to 100,000 times. OUTPUT may be
    INPUT.

    \b
    Examples:
      pkf run counts.csv --normalize --report report.html
      pkf run counts.csv --normalize -o result.h5ad --tables tables --plots figures
      pkf run counts.tsv --samples sheet.xlsx --condition-key genotype --normalize -o result.h5ad
      pkf run cells.h5ad --time-key day --condition-key genotype --condition-key cell_type
          --sample-key mouse --pseudobulk --normalize --normalize-by cell_type
          --reference genotype=WT --report report.html
      pkf run growth.csv --model birth_death --kinetics growth -o result.h5ad
    """  # noqa: D301
    if not any(options[name] for name in ("output", "report", "tables", "plots")):
        raise click.UsageError(
            "Missing option '-o' / '--output'. Pass it, or --report, --tables or --plots."
        )
    with reporting():
        from pkf.cli._run import run_command

        run_command(**options)


@main.command()
@_inputs
@click.option("--write-sheet", type=_FILE, help="Write the design as a sample sheet, to correct.")
@_force
@_table_options
def inspect(**options: Any) -> None:
    """Show what is understood of a table, as a grid of conditions by times.

    \b
    Examples:
      pkf inspect counts.csv
      pkf inspect counts.csv --write-sheet sheet.csv
      pkf inspect counts.csv --samples sheet.csv
    """  # noqa: D301
    with reporting():
        from pkf.cli._inspect import inspect_command

        inspect_command(**options)


@main.command(cls=_WithLists)
@click.argument("source", metavar="RESULT", type=_EXISTING)
@click.option("-o", "--output", required=True, type=_FILE, help="A .png, .pdf or .svg to write.")
@click.option(
    "--genes",
    metavar="NAME...",
    multiple=True,
    help="Genes, parted by spaces or commas.  [default: the top ones]",
)
@_choice("--kind", list(PLOTS), "Which plot.")
@click.option("--conditions", metavar="LABEL...", multiple=True, help="Draw only these.")
@_gene_symbols
@click.option("--key", metavar="NAME", default="pkf", show_default=True, help="Result's name.")
@_force
def plot(**options: Any) -> None:
    """Draw a figure from a stored result.

    \b
    Examples:
      pkf plot result.h5ad --genes Arntl Dbp -o clock.pdf
      pkf plot result.h5ad --kind q_percentile -o summary.png
    """  # noqa: D301
    with reporting():
        from pkf.cli._plot import plot_command

        plot_command(**options)


@main.command()
@click.option("-o", "--output", type=_FOLDER, help="Where to write.  [default: a new pkf-demo]")
@_force
def demo(output: Path | None, force: bool) -> None:
    """Analyse a simulated experiment, and write its result, report, tables and figures."""
    with reporting():
        from pkf.cli._demo import demo_command

        demo_command(output, force)
