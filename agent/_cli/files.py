"""Commands that read and write data files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from agent._cli.options import (
    DURATION,
    FILE,
    MODELS,
    MOMENT,
    NUMBER,
    SPAN,
    TIME_UNIT,
    file_options,
    json_option,
    span_options,
    with_settings,
)
from agent._errors import InputError
from agent._files.options import Notes, Options
from agent._screens.terminal import print_json, progress, show, table, tell
from agent._times import EVER, TIME_UNITS
from agent._words import counted

if TYPE_CHECKING:
    from agent._files.series import Series
    from agent._settings.tables import Settings

model_option = click.option("--model", type=MODELS, default="auto", show_default=True, help="The intensity model.")


@contextmanager
def noting() -> Iterator[Notes]:
    """Tells the reader's notes, unless the reading fails: then the one message is the error."""
    notes = Notes()
    yield notes
    for line in notes.lines:
        tell(f"note: {line}")


def one_series(file: Path, column: str | None, options: Options) -> "Series":
    from agent._files.series import read_series

    with noting() as notes, progress("reading") as advance:
        (series,) = read_series(file, options, notes, None if column is None else [column], advance).values()
    return series


def check_band(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise InputError(f"--low ({low:g}) must be below --high ({high:g})")


@click.command()
@click.argument("file", type=FILE)
@click.option("--column", metavar="NAME", help="The column; in a long file, the tag. Not needed if there is one.")
@click.option("--low", type=NUMBER, help="The operating band's lower limit.")
@click.option("--high", type=NUMBER, help="Its upper limit.")
@click.option("--deadband", type=NUMBER, help="How far inside counts as back. Default: 2% of the band.")
@click.option("--merge-within", type=DURATION, help="Closer excursions are one. Default: 30 steps, at most 1h.")
@click.option("--count", type=click.Choice(["excursions", "samples"]), default="excursions", help="What is an event.")
@click.option(
    "--filter",
    "method",
    type=click.Choice(["guarded", "published", "off"]),
    default="guarded",
    help="Default: guarded.",
)
@click.option("--engine", type=click.Choice(["auto", "pyemd"]), default="auto", help="Default: compiled, if built.")
@click.option("--in-service-since", "origin", type=MOMENT, help="Age zero. Default: the first reading.")
@click.option(
    "--horizon", "horizons", type=SPAN, multiple=True, help="A span to forecast for. Default: three that suit."
)
@click.option("--time-unit", type=TIME_UNIT, default="days", show_default=True, help="Of the forecast.")
@model_option
@click.option("--out", type=FILE, help="Write time,value,filtered for every reading.")
@json_option
@file_options(series=True)
def analyze(
    file: Path,
    column: str | None,
    low: float | None,
    high: float | None,
    deadband: float | None,
    merge_within: int | None,
    count: str,
    method: Any,
    engine: str,
    origin: int | None,
    horizons: tuple[int, ...],
    time_unit: str,
    model: str,
    out: Path | None,
    as_json: bool,
    options: Options,
) -> None:
    """Filter a recorded series, find its exceedances, and forecast.

    It runs the same pipeline as the service. FILE is CSV, TSV or xlsx.

    \b
    Examples:
      stationwatch analyze pressure.csv --low 4 --high 5
      stationwatch analyze export.xlsx --column PT201 --high 5 --out filtered.csv
    """
    from agent._analysis.recording import median_step, replay
    from agent._files.writing import refuse_overwriting, write_filtered
    from agent._screens.analysis import analysis_screen
    from agent._settings import defaults
    from analytics._filter.emd import use_engine
    from analytics._pipeline import Rules

    check_band(low, high)
    if deadband is not None and not 0 <= deadband < (float("inf") if low is None or high is None else high - low):
        raise InputError("--deadband must be at least 0, and narrower than the band")
    refuse_overwriting(file, out)
    series = one_series(file, column, options)
    if origin is not None and origin >= series.times[-1]:
        raise InputError("--in-service-since must be before the last reading")
    use_engine(engine)
    poll = median_step(series.times)
    rules = Rules(
        poll, low, high, defaults.deadband(deadband, low, high), defaults.merge_within(merge_within, poll), method
    )
    with progress("filtering") as advance:
        result = replay(series, rules, count == "samples", advance)
    if result.passed_through and method != "off":
        tell(f"note: {counted(result.passed_through, 'reading')} in runs too short to filter passed through unchanged")
    fields = result.fields(result.history(origin, time_unit), list(horizons), time_unit, model)
    if out:
        write_filtered(out, series.times, series.values, result.filtered)
    if str(out) != "-":
        print_json(fields) if as_json else show(*analysis_screen(result, fields))


@click.command()
@click.argument("file", type=FILE)
@click.option("--start", metavar="T", help="With dates: age zero. With ages: where observation began.")
@click.option("--end", metavar="T", help="Where observation ended. Default: at the last event.")
@click.option("--time-unit", type=TIME_UNIT, help="Of the ages, and of the result. Default: days.")
@model_option
@click.option("--prior", type=click.Choice(["default", "diffuse"]), default="default", help="Diffuse is the paper's.")
@click.option("--separately", is_flag=True, help="Fit each system on its own.")
@click.option(
    "--horizon", "horizons", metavar="SPAN", multiple=True, help="To forecast for: 30d, or a number of units."
)
@click.option("--confidence", type=NUMBER, default=0.95, show_default=True, help="Of the classical intervals.")
@json_option
@file_options(dates=True)
def fit(
    file: Path,
    start: str | None,
    end: str | None,
    time_unit: str | None,
    model: str,
    prior: str,
    separately: bool,
    horizons: tuple[str, ...],
    confidence: float,
    as_json: bool,
    options: Options,
) -> None:
    """Fit event times, and forecast the next.

    FILE has a `time` column of ages or dates, and perhaps `system`, `start` and `end`. For grouped data it has
    `end` and `count`.

    \b
    Examples:
      stationwatch fit failures.csv --time-unit hours --end 1500
      stationwatch fit fleet.csv --start 2020-01-01 --separately
    """
    from agent._analysis.forecasts import fit_systems
    from agent._files.events import read_events
    from agent._screens.forecast import VERDICT_STYLES, forecast_screen

    if not 0.5 <= confidence < 1:
        raise InputError("--confidence must be from 0.5 to below 1, such as 0.9")
    with noting() as notes:
        events = read_events(file, options, notes, start, end, time_unit)
    spans = [_horizon(text, events.unit) for text in horizons]
    groups = {name: [each] for name, each in events.systems.items()} if separately else {"": [*events.systems.values()]}
    found = {}
    with progress("fitting") as advance:
        for name, systems in groups.items():
            found[name] = fit_systems(name, systems, spans, events.unit, model, prior == "diffuse", confidence)
            advance(len(found) / len(groups))
    if as_json:
        print_json({"systems": {name or file.stem: each for name, each in found.items()}} if separately else found[""])
    elif len(found) > 1:
        rows = ([name, (each["text"], VERDICT_STYLES[each["trend"]["verdict"]])] for name, each in found.items())
        show(table(["system", "*forecast"], rows))  # type: ignore[arg-type]
    else:
        show(*forecast_screen(next(iter(found.values())), classical=True))


def _horizon(text: str, unit: str) -> float:
    try:
        if 1e-9 <= float(text) <= 1e9:
            return float(text) * TIME_UNITS[unit]
    except ValueError:
        pass
    return float(SPAN.convert(text, None, None))


@click.command()
@click.option("--tag", metavar="NAME", help="Only this tag.")
@span_options(None)
@click.option("--out", type=FILE, help="Write to this file, and not to the terminal.")
@with_settings
def export(settings: "Settings", tag: str | None, since: int | None, until: int | None, out: Path | None) -> None:
    """Write the stored readings as CSV: time,tag,value,quality.

    \b
    Example:
      stationwatch export --tag outlet_pressure --since 7d > week.csv
    """
    from agent._files.writing import refuse_overwriting, text_output
    from agent._settings.checks import tag_named
    from agent._store import lookup
    from agent._store.access import reading_or_empty, store_path
    from agent._views.readings import HEADER, write_readings

    for kept in (settings.path, store_path(settings.station.data_dir)):
        refuse_overwriting(kept, out)
    with reading_or_empty(settings.station.data_dir) as db:
        if tag is not None and not any(tag in names for names in lookup.layouts(db).values()):
            tag_named(settings, tag)
        with text_output(out) as file, progress("exporting", quiet=file.isatty()) as advance:
            file.write(HEADER)
            count = write_readings(db, file, tag, since or EVER[0], until or EVER[1], advance)
    if out or not count:
        tell(f"{counted(count, 'reading')} exported")
