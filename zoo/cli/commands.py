"""The `zoo` command: the same verbs, on files.

Whatever needs JAX or pandas is imported inside a command, so that --help answers at once.
"""

import inspect
import io
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import zoo
from zoo.cli import keywords
from zoo.errors import FitWarning, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, help=zoo.__doc__)
_WITH_MODEL_OPTIONS = {"allow_extra_args": True, "ignore_unknown_options": True}

Model = Annotated[str, typer.Argument(help="A name from `zoo models`.")]
Saved = Annotated[Path, typer.Argument(help="A saved fit.")]
FitOutput = Annotated[Path | None, typer.Option("--output", help="Save the fit to this NetCDF file.")]
CsvOutput = Annotated[Path | None, typer.Option("--output", help="Write the table to this CSV file.")]
PriorSet = Annotated[str | None, typer.Option(help="A set's name (default, wide, tight) or a TOML file.")]
PriorSets = Annotated[
    list[str] | None, typer.Option(help="A set's name or a TOML file to try. Give it again for more.")
]
Refit = Annotated[bool, typer.Option(help="Fit again where the draws cannot be reweighted to a set.")]
Chains = Annotated[int, typer.Option(help="Run in parallel, as far as there are cores.")]
Draws = Annotated[int | None, typer.Option(help="Per chain. By default 1,000, and more until the chains converge.")]
Warmup = Annotated[int | None, typer.Option(help="Per chain. By default, what suits the model.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Accept = Annotated[float | None, typer.Option(help="Raise it toward 1 against divergences.")]
Depth = Annotated[int | None, typer.Option(help="Take up to 2 to this power of steps a draw.")]
Method = Annotated[str, typer.Option(help="mcmc, or normal_approximation for a quick approximate fit.")]
Sampler = Annotated[
    str, typer.Option(help="auto for what suits the model and the data, or a name such as nuts, hmc or chees.")
]
TargetEss = Annotated[float | None, typer.Option(help="Sample on until the smallest ESS is this, and R-hat passes.")]
MaxDraws = Annotated[
    int | None, typer.Option(help="Per chain, the cap on sampling on. By default ten times the first draws.")
]
MaxSeconds = Annotated[float | None, typer.Option(help="Stop sampling about this long after the start.")]
Thinning = Annotated[int | None, typer.Option(help="Keep every so many draws of the households' own parameters.")]
Checkpoint = Annotated[Path | None, typer.Option(help="A folder, from which the same command takes up the run.")]
Memory = Annotated[float | None, typer.Option(help="Refuse a fit that needs more. By default, what is free.")]
Devices = Annotated[int | None, typer.Option(help="Share the households out over this many of JAX's devices.")]
Shown = Annotated[bool, typer.Option(help="Report what was read, the priors and progress, on stderr.")]
Rows = Annotated[
    list[Path] | None,
    typer.Option("--data", help="Other rows than the fitted ones. Give it again for a table of households."),
]
Decimal = Annotated[str | None, typer.Option(help="The table's decimal mark, where that is ambiguous.")]
Separator = Annotated[str | None, typer.Option(help="The table's separator, where it is unusual.")]
Encoding = Annotated[str | None, typer.Option(help="The table's encoding, such as cp1250 or big5.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet, where several would do.")]
DateFormat = Annotated[
    str | None, typer.Option(help="How times are written, where that is ambiguous: %d/%m/%Y, excel.")
]


def _tables(paths: list[Path] | None, *how: str | None) -> Any:
    files = tuple(zoo.TableFile(path, *how) for path in paths or [])
    return files[0] if len(files) == 1 else files or None


def _arguments_in_words(function: Callable) -> str:
    return str(inspect.getdoc(function)).partition("\n\nReturns\n")[0]


def _fit_and_report(name: str, data: Any, output: Path | None, context: typer.Context, options: dict) -> None:
    from zoo.cli import printing
    from zoo.results import shipped

    sampler = inspect.signature(zoo.fit).parameters.keys() - {"model", "data"}
    settings = {key: value for key, value in context.params.items() if key in sampler}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Do not rely", FitWarning)  # the verdict below says it
        result = zoo.fit(shipped.package(name).model, data, **settings, **options)
    try:
        if output is not None:
            zoo.save(result, output)
    finally:
        printing.show_fit(result)


@app.command()
def models(model: Annotated[str | None, typer.Argument(help="Show this model's options.")] = None) -> None:
    """List the models, or one model's options."""
    from zoo.results import shipped

    for name in [model] if model else shipped.NAMES:
        typer.echo(f"{name}: {shipped.package(name).__doc__}")
    if model:
        package = shipped.package(model)
        commands = {"fit": [package.read, package.model], "example": [package.example], "simulate": [package.simulate]}
        for command, functions in commands.items():
            for function in functions:
                typer.echo(f"\nzoo {command} {model}: {_arguments_in_words(function)}")
                typer.echo("".join(f"\n    {line}" for line in keywords.usage(function)))


@app.command(context_settings=_WITH_MODEL_OPTIONS)
def example(
    context: typer.Context,
    model: Model,
    output: FitOutput = None,
    priors: PriorSet = None,
    chains: Chains = 4,
    draws: Draws = None,
    warmup: Warmup = None,
    seed: Seed = 0,
    target_accept: Accept = None,
    max_tree_depth: Depth = None,
    method: Method = "mcmc",
    sampler: Sampler = "auto",
    target_ess: TargetEss = None,
    max_draws: MaxDraws = None,
    max_seconds: MaxSeconds = None,
    thin_households: Thinning = None,
    checkpoint: Checkpoint = None,
    memory_gb: Memory = None,
    devices: Devices = None,
    progress: Shown = True,
) -> None:
    """Fit a model's example, and print the estimates and the verdict on convergence."""
    from zoo.cli import printing
    from zoo.results import shipped

    package = shipped.package(model)
    which, options = keywords.parse(context.args, package.example, package.model)
    printing.check_fit_output(output, checkpoint, priors)
    _fit_and_report(model, package.example(**which), output, context, options)


@app.command(context_settings=_WITH_MODEL_OPTIONS)
def fit(
    context: typer.Context,
    model: Model,
    table: Annotated[Path, typer.Argument(help="A text, Excel, Parquet, Feather, Stata, SPSS or SAS transport file.")],
    output: FitOutput = None,
    priors: PriorSet = None,
    chains: Chains = 4,
    draws: Draws = None,
    warmup: Warmup = None,
    seed: Seed = 0,
    target_accept: Accept = None,
    max_tree_depth: Depth = None,
    method: Method = "mcmc",
    sampler: Sampler = "auto",
    target_ess: TargetEss = None,
    max_draws: MaxDraws = None,
    max_seconds: MaxSeconds = None,
    thin_households: Thinning = None,
    checkpoint: Checkpoint = None,
    memory_gb: Memory = None,
    devices: Devices = None,
    progress: Shown = True,
    check: Annotated[bool, typer.Option("--check", help="Only read the table, and say what is in it.")] = False,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    date_format: DateFormat = None,
) -> None:
    """Fit a table. The model's own options follow the table: `zoo models MODEL` lists them."""
    from zoo.cli import printing
    from zoo.results import shipped

    package = shipped.package(model)
    reading, options = keywords.parse(context.args, package.read, package.model)
    printing.check_fit_output(output, checkpoint, table, priors, *reading.values())
    for name in reading.keys() & keywords.tables(package.read):
        reading[name] = reading[name] and zoo.TableFile(reading[name], decimal, separator, encoding)
    if "date_format" in inspect.signature(package.read).parameters:  # so that the fit keeps it for new rows
        reading["date_format"] = date_format
    data = package.read(zoo.TableFile(table, decimal, separator, encoding, sheet), **reading)
    if check:
        typer.echo(data)
    else:
        _fit_and_report(model, data, output, context, options)


@app.command(context_settings=_WITH_MODEL_OPTIONS)
def simulate(
    context: typer.Context,
    model: Model,
    output: Annotated[Path, typer.Option(help="A folder for the tables and truth.csv.")],
    seed: Seed = 0,
) -> None:
    """Write simulated tables, and the true values behind them."""
    from zoo.cli import printing
    from zoo.results import shipped

    package = shipped.package(model)
    (options,) = keywords.parse(context.args, package.simulate)
    printing.write_simulation(package.simulate(seed, **options)._asdict(), output)


@app.command()
def summary(
    saved: Annotated[list[Path], typer.Argument(help="A saved fit, or several to set side by side.")],
    output: Annotated[
        Path | None, typer.Option(help="Write the table as .tex, .md, .html or .xlsx, or one fit's estimates as .csv.")
    ] = None,
) -> None:
    """Print a saved fit's estimates and the verdict on convergence, or a table of several fits."""
    from zoo.cli import printing
    from zoo.workflow.typesetting import TABLE, check_table_output

    if len(saved) == 1 and (output is None or output.suffix.lower() not in TABLE.endings):
        printing.check_output(output, printing.csv_table("parameter"), *saved)
        printing.show_fit(zoo.load(saved[0]), output)
        return
    if output is not None:
        check_table_output(output, *saved)
    are_distinct = len({path.stem for path in saved}) == len(saved)
    table = zoo.table({path.stem if are_distinct else str(path): zoo.load(path) for path in saved})
    if output is not None:
        table.write(output)
    typer.echo(table)


@app.command()
def diagnose(
    saved: Saved, households: Annotated[bool, typer.Option(help="Examine every household's own too.")] = False
) -> None:
    """Print the verdict on convergence. The exit status is 3 if it is bad."""
    verdict = zoo.diagnose(zoo.load(saved), households)
    typer.echo(verdict)
    raise typer.Exit(0 if verdict.ok else 3)


@app.command()
def log_likelihood(
    saved: Saved,
    output: Annotated[Path, typer.Option(help="Save the fit, with the group added, to this NetCDF file.")],
    data: Rows = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    date_format: DateFormat = None,
) -> None:
    """Add the pointwise log-likelihood that ArviZ's loo needs."""
    from zoo.cli import printing

    printing.check_output(output, printing.FIT, *data or [], *[saved] * bool(data))
    rows = _tables(data, decimal, separator, encoding, sheet, date_format)
    zoo.save(zoo.log_likelihood(zoo.load(saved), rows), output)


@app.command(context_settings=_WITH_MODEL_OPTIONS)
def predict(
    context: typer.Context,
    saved: Saved,
    output: CsvOutput = None,
    data: Rows = None,
    seed: Seed = 0,
    draws: Annotated[int | None, typer.Option(help="Use about this many draws in all.")] = None,
    expected: Annotated[bool, typer.Option(help="Average expected values, in place of simulated outcomes.")] = False,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    date_format: DateFormat = None,
) -> None:
    """Print or write the mean predicted outcome of each row. A model's own options follow, such as --budget."""
    from zoo.cli import printing
    from zoo.results import shipped

    printing.check_output(output, printing.csv_table(), saved, *data or [])
    rows = _tables(data, decimal, separator, encoding, sheet, date_format)
    result = zoo.load(saved)
    simulate = shipped.spec(zoo.about(result)["model"]).simulate
    (options,) = keywords.parse(context.args, simulate) if simulate else ({},)
    printing.show_predictions(zoo.predict(result, rows, seed=seed, draws=draws, expected=expected, **options), output)


@app.command()
def compare(
    saved: Annotated[list[Path], typer.Argument(help="Two or more saved fits of the same outcomes.")],
    output: CsvOutput = None,
    data: Rows = None,
    method: Annotated[str | None, typer.Option(help="loo, holdout, households or in_sample.")] = None,
    holdout: Annotated[
        float, typer.Option(help="The share of final occasions, or of households, that is held out.")
    ] = 0.1,
    progress: Shown = True,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    date_format: DateFormat = None,
) -> None:
    """Rank fits by how well they predict."""
    from zoo.cli import printing

    printing.check_output(output, printing.csv_table("fit"), *data or [], *saved)
    rows = _tables(data, decimal, separator, encoding, sheet, date_format)
    fits = {str(path): zoo.load(path) for path in saved}
    printing.show(zoo.compare(fits, rows, method=method, holdout=holdout, progress=progress), output)


@app.command()
def check(saved: Saved, output: CsvOutput = None, seed: Seed = 0) -> None:
    """Compare the data with data simulated from the fit."""
    from zoo.cli import printing

    printing.check_output(output, printing.csv_table("statistic"), saved)
    checks = zoo.check(zoo.load(saved), seed=seed)
    printing.write(checks.table, output)
    typer.echo(checks)


@app.command()
def segments(saved: Saved, output: CsvOutput = None) -> None:
    """Describe the segments of a fit made with --population 2, or more. The file has each household's probabilities."""
    from zoo.cli import printing

    printing.check_output(output, printing.csv_table(), saved)
    described = zoo.segments(zoo.load(saved))
    printing.write(described.probability.add_prefix("segment "), output, 2)
    typer.echo(described)


@app.command()
def sensitivity(
    saved: Saved, output: CsvOutput = None, priors: PriorSets = None, refit: Refit = True, progress: Shown = True
) -> None:
    """Say which conclusions depend on the prior."""
    from zoo.cli import printing

    printing.check_output(output, printing.csv_table("quantity"), saved, *priors or [])
    sensitive = zoo.sensitivity(zoo.load(saved), priors=priors or None, refit=refit, progress=progress)
    printing.write(sensitive.table.join(sensitive.scaling.add_prefix("scaling_"), "quantity"), output)
    typer.echo(sensitive)


@app.command(context_settings=_WITH_MODEL_OPTIONS)
def report(
    context: typer.Context,
    saved: Saved,
    output: Annotated[Path, typer.Option(help="The HTML file to write.")],
    priors: PriorSets = None,
    refit: Annotated[bool, typer.Option(help="Make the fits that the placebo and the sensitivity need.")] = True,
    progress: Shown = True,
) -> None:
    """Write one self-contained page about a fit. A model's own options follow, such as --margin."""
    from zoo.output import REPORT, check_output
    from zoo.results import shipped

    check_output(output, REPORT, saved, *priors or [])
    result = zoo.load(saved)
    headline = shipped.spec(zoo.about(result)["model"]).headline
    (options,) = keywords.parse(context.args, headline) if headline else ({},)
    typer.echo(zoo.report(result, output, priors=priors or None, refit=refit, progress=progress, **options))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # Windows would give a file or a pipe a code page that lacks most scripts
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        app()
    except (InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
