"""The tables that the commands print and write."""

from pathlib import Path

import pandas as pd
import typer
import xarray as xr

import zoo
from zoo.errors import InputError
from zoo.output import FIT, Kind, csv_table, write_csv
from zoo.output import check_output as check_file
from zoo.results import shipped
from zoo.results.mixing import flattened
from zoo.results.posterior import SAMPLE
from zoo.workflow.diagnose import estimates
from zoo.workflow.quantities import incidental_sites


def check_output(output: Path | None, kind: Kind, *inputs: object) -> None:
    """Before any work is done."""
    if output is not None:
        check_file(output, kind, *inputs)


def check_fit_output(output: Path | None, checkpoint: Path | None, *inputs: object) -> None:
    check_output(output, FIT, *inputs)
    if output and checkpoint and output.expanduser().resolve() == checkpoint.expanduser().resolve():
        raise InputError(f"{output} is also the checkpoint's folder. Choose another name.")


def show(table: pd.DataFrame, output: Path | None = None) -> None:
    write(table, output)
    formats = {"r_hat": "{:.3f}".format, "ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format}
    formats |= dict.fromkeys(("elpd", "se", "elpd_diff", "diff_se", "p_loo"), "{:.1f}".format)
    typer.echo(table.rename_axis(None).to_string(float_format="{:.4g}".format, formatters=formats))


def _one_row_each(means: xr.Dataset) -> pd.DataFrame:
    """A row for each household or observation, and a column for each label of any second dimension."""
    along = next(iter(means.values())).dims[0]
    columns = {}
    for name, values in (dict(means.coords) | dict(means)).items():
        if values.dims == (along,):
            columns[name] = values.values
        elif along in values.dims:
            columns |= {
                f"{name}[{label}]": column
                for label, column in zip(means[values.dims[1]].values, values.values.T, strict=True)
            }
    return pd.DataFrame(columns)


def show_fit(result: xr.DataTree, output: Path | None = None) -> None:
    facts = zoo.about(result)
    if facts["model"] in shipped.NAMES:
        typer.echo(f"{facts['model']}, fitted to {facts['data']['origin']}\n")
    table = estimates(result)
    write(table, output)
    sites = ["correlation", *incidental_sites(result, shipped.spec(facts["model"]))]  # they would bury the rest
    bulky = table.index.str.extract(rf"^({'|'.join(sites)})\[", expand=False)
    show(table[bulky.isna()])
    for site, count in bulky.value_counts().items():
        typer.echo(f"\nThe {count:,} rows of `{site}` are not shown. zoo summary --output writes them too.")
    typer.echo(f"\n{zoo.diagnose(result)}")


def write(table: pd.DataFrame, output: Path | None, telling: int = 1) -> None:
    if output is not None:
        write_csv(table.reset_index(), output, telling)


def write_simulation(tables: dict, folder: Path) -> None:
    truth = flattened(tables["truth"].expand_dims(SAMPLE)).dropna("parameter")
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    tables = tables | {"truth": truth[0, 0].to_dataframe("value").reset_index()}
    for name, frame in tables.items():
        check_file(folder / f"simulated_{name}.csv", csv_table(frame.columns[0]))
    for name, frame in tables.items():
        write_csv(frame, folder / f"simulated_{name}.csv", 1)
        typer.echo(f"{folder / f'simulated_{name}.csv'}: {len(frame):,} rows")


def show_predictions(predicted: xr.Dataset, output: Path | None) -> None:
    means = _one_row_each(predicted.mean(SAMPLE))
    if output is None:
        show(means)
    else:
        write_csv(means, output)
