"""The commands and their options. Nothing numerical is imported until one runs."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from kermack.version import __version__

app = typer.Typer(
    help="Write an epidemic model once; simulate, analyse, fit and compare it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Source = Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or an example's name.")]
ScenarioOrFit = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, an example's name, or a saved fit.")
]
FitFirst = Annotated[
    bool | None, Option("--fit", help="Fit the scenario first, and carry the fit's uncertainty.")
]
Engine = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="ode, euler, tau-leap, binomial, gillespie, icm, network, network-gillespie or "
        "agents.",
    ),
]
Runs = Annotated[int | None, Option(metavar="N", help="How many runs.")]
Seed = Annotated[
    int | None, Option(metavar="N", help="The seed; without it one is drawn and recorded.")
]
Until = Annotated[str | None, Option(metavar="TIME", help="The last time or date.")]
Every = Annotated[float | None, Option(metavar="TIME", help="The spacing of output times.")]
Step = Annotated[float | None, Option(metavar="TIME", help="The step of a stepped engine.")]
Keep = Annotated[str | None, Option(metavar="WHAT", help="trajectories, quantiles or outcomes.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="How many threads; by default one a core.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter (beta=0.4) or any key (population.size=500). Repeatable.",
    ),
]
Where = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=VALUE", help="Pick rows: state=MA, or date=A..B. Repeatable."),
]
Time = Annotated[list[str] | None, Option(metavar="COLUMN", help="The times.")]
Tally = Annotated[
    str | None, Option(metavar="PERIOD", help="Count a line list by day, week or month.")
]
Differences = Annotated[
    bool | None, Option("--differences", help="Turn running totals into new counts.")
]
Forecastable = Annotated[
    str,
    Argument(metavar="SOURCE", help="A table of counts, a scenario with `fit`, or a saved fit."),
]
Size = Annotated[
    str | None, Option(metavar="N", help="For a table: its population, or a file of places' sizes.")
]
Counts = Annotated[
    str | None, Option(metavar="COLUMN", help="For a table: the column of new counts.")
]
Data = Annotated[
    str | None, Option(metavar="FILE", help="Use this table in place of the scenario's.")
]
Horizon = Annotated[int | None, Option(metavar="N", help="How many periods ahead; by default 4.")]
Particles = Annotated[int | None, Option(metavar="N", help="The size of the filter.")]
ForecastOut = Annotated[
    Path | None, Option(metavar="DIR", help="Write forecast.csv, result.nc and report.html here.")
]
AsOf = Annotated[str | None, Option(metavar="DATE", help="Use only what was known on this day.")]
Baseline = Annotated[
    str | None, Option(metavar="FILE", help="Other forecasts, to measure relative skill against.")
]
Json = Annotated[bool, Option("--json", help="Print the summary alone, as JSON.")]
Out = Annotated[
    Path | None,
    Option(
        metavar="DIR", help="Write summary.json, trajectories.csv, result.nc and report.html here."
    ),
]


def _hand_over(module: str, action: str, options: dict[str, Any]) -> None:
    from kermack.cli.session import run_command

    given = {name: value for name, value in options.items() if value is not None}
    run_command(
        lambda session: getattr(import_module(f"kermack.cli.{module}"), action)(session, **given)
    )


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"kermack {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    source: Source,
    engine: Engine = None,
    runs: Runs = None,
    seed: Seed = None,
    until: Until = None,
    every: Every = None,
    dt: Step = None,
    keep: Keep = None,
    events: Annotated[bool | None, Option("--events", help="Record who infected whom.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Simulate a scenario."""
    _hand_over("work", "run", locals())


@app.command()
def analyze(
    source: Source,
    until: Until = None,
    settings: Settings = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Derive R0 and the rest of a scenario's theory."""
    _hand_over("work", "analyze", locals())


@app.command()
def fit(
    source: Source,
    data: Data = None,
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="least-squares, likelihood, mcmc, pmcmc, iterated-filtering, abc-rejection "
            "or abc-smc.",
        ),
    ] = None,
    draws: Annotated[int | None, Option(metavar="N", help="MCMC: how many to keep.")] = None,
    distance: Annotated[str | None, Option(metavar="NAME", help="ABC: rmse, wmape or mae.")] = None,
    particles: Annotated[
        int | None, Option(metavar="N", help="The filter's, or the size of ABC's posterior.")
    ] = None,
    iterations: Annotated[
        int | None, Option(metavar="N", help="Iterated filtering: the passes of a search.")
    ] = None,
    searches: Annotated[
        int | None, Option(metavar="N", help="Iterated filtering: how many to make.")
    ] = None,
    generations: Annotated[
        int | None, Option(metavar="N", help="ABC: stop after this many.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="X", help="ABC: stop at this distance.")
    ] = None,
    simulations: Annotated[
        int | None, Option(metavar="N", help="ABC and MCMC: stop at this budget.")
    ] = None,
    checkpoint: Annotated[
        str | None, Option(metavar="FILE", help="Save progress here, and resume from it.")
    ] = None,
    engine: Engine = None,
    runs: Runs = None,
    seed: Seed = None,
    until: Until = None,
    dt: Step = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Fit a scenario to data, and simulate what was fitted."""
    _hand_over("work", "fit", locals())


@app.command()
def compare(
    source: ScenarioOrFit,
    fit: FitFirst = None,
    engines: Annotated[
        str | None,
        Option(metavar="A,B", help="Compare these engines in place of the alternatives."),
    ] = None,
    engine: Engine = None,
    runs: Runs = None,
    seed: Seed = None,
    until: Until = None,
    every: Every = None,
    dt: Step = None,
    keep: Keep = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Compare a scenario with its alternatives, run by run."""
    _hand_over("work", "compare", locals())


@app.command()
def sensitivity(
    source: ScenarioOrFit,
    fit: FitFirst = None,
    runs: Annotated[
        int | None, Option(metavar="N", help="The points in each sample; by default 1,024.")
    ] = None,
    engine: Engine = None,
    seed: Seed = None,
    until: Until = None,
    dt: Step = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    json: Json = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write summary.json, sensitivity.csv and report.html here."),
    ] = None,
) -> None:
    """Find which uncertain inputs the outcomes turn on."""
    _hand_over("work", "sensitivity", locals())


@app.command()
def forecast(
    source: Forecastable,
    as_of: AsOf = None,
    alternative: Annotated[
        str | None, Option(metavar="NAME", help="Go on under this alternative.")
    ] = None,
    horizon: Horizon = None,
    size: Size = None,
    column: Counts = None,
    where: Where = None,
    time: Time = None,
    tally: Tally = None,
    differences: Differences = None,
    data: Data = None,
    particles: Particles = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    json: Json = False,
    out: ForecastOut = None,
) -> None:
    """Say whether an epidemic is growing, and forecast its next counts."""
    _hand_over("forecasts", "forecast", locals())


@app.command()
def backtest(
    source: Forecastable,
    dates: Annotated[
        str | None,
        Option(
            metavar="DAYS",
            help="A,B,C; or A..B, for each vintage or week. By default the last six.",
        ),
    ] = None,
    baseline: Baseline = None,
    horizon: Horizon = None,
    size: Size = None,
    column: Counts = None,
    where: Where = None,
    time: Time = None,
    tally: Tally = None,
    differences: Differences = None,
    data: Data = None,
    particles: Particles = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    json: Json = False,
    out: ForecastOut = None,
) -> None:
    """Forecast as of past days, and score that against what came later."""
    _hand_over("forecasts", "backtest", locals())


@app.command()
def score(
    forecasts: Annotated[
        str,
        Argument(metavar="FORECASTS", help="Quantiles in the hubverse's form: a file or folder."),
    ],
    truth: Annotated[str, Argument(metavar="TRUTH", help="A table of date, location and value.")],
    baseline: Baseline = None,
    json: Json = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write scores.csv and report.html here.")
    ] = None,
) -> None:
    """Score any team's forecasts against what happened."""
    _hand_over("forecasts", "score", locals())


@app.command()
def table(
    file: Annotated[str, Argument(metavar="FILE", help="A table, as text or a workbook.")],
    where: Where = None,
    time: Time = None,
    column: Annotated[str | None, Option(metavar="COLUMN", help="Read only this one.")] = None,
    weeks: Annotated[str | None, Option(metavar="KIND", help="iso or mmwr.")] = None,
    dated: Annotated[
        str | None, Option(metavar="END", help="Whether a date is a period's end or start.")
    ] = None,
    period: Annotated[str | None, Option(metavar="TIME", help="A row's length, or gaps.")] = None,
    tally: Tally = None,
    sum: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Add up rows that differ only in this.")
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A series for each of its labels.")
    ] = None,
    differences: Differences = None,
    missing: Annotated[
        list[str] | None, Option(metavar="MARK", help="A mark for a missing number. Repeatable.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet.")] = None,
    date_format: Annotated[
        str | None, Option(metavar="FORM", help="day-first, month-first or a pattern.")
    ] = None,
    start: Annotated[str | None, Option(metavar="DATE", help="The date of time 0.")] = None,
    as_of: AsOf = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Any other option, as header=3. Repeatable."),
    ] = None,
    csv: Annotated[bool, Option("--csv", help="Print every row, as CSV.")] = False,
    json: Annotated[bool, Option("--json", help="Print the reading and rows as JSON.")] = False,
) -> None:
    """Show how a data file is read."""
    _hand_over("tables", "table", locals())


@app.command()
def examples(json: Json = False) -> None:
    """List the bundled examples and built-in models."""
    _hand_over("catalogue", "examples", locals())


@app.command()
def new(
    example: Annotated[str, Argument(help="An example, or a built-in model.")],
    folder: Annotated[
        Path | None, Argument(metavar="[DIR]", help="By default, named after it.")
    ] = None,
) -> None:
    """Make an editable copy of an example, with its data."""
    _hand_over("catalogue", "new", locals())


@app.command()
def countries(json: Json = False) -> None:
    """List the countries whose ages and contacts are bundled."""
    _hand_over("catalogue", "countries", locals())


@app.command()
def campus(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them.")],
    size: Annotated[int, Option(min=1, metavar="N", help="About how many people.")] = 4000,
    seed: Annotated[int, Option(min=0, metavar="N", help="Another seed gives another campus.")] = 0,
) -> None:
    """Write an invented campus's tables and scenario, as templates for your own."""
    _hand_over("catalogue", "campus", locals())


@app.command("compile")
def compile_kernels(
    engines: Annotated[
        list[str] | None, Argument(metavar="[ENGINE]...", help="By default, all of them.")
    ] = None,
) -> None:
    """Compile the engines now, on every core, and not as each is first used."""
    _hand_over("compiling", "compile_kernels", locals())


@app.command()
def lab(
    source: Annotated[
        str | None, Argument(metavar="[SCENARIO]", help="The scenario to open.")
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="By default, a free one.")] = 0,
    browser: Annotated[bool, Option(help="Open a browser on it.")] = True,
) -> None:
    """Explore, compare and fit in the browser."""
    from kermack.cli.session import refusing_bad_input
    from kermack.errors import import_extra

    with refusing_bad_input():
        import_extra("shiny", "lab", "the lab")
        from kermack.lab.server import serve

        serve(source, port, browser)
