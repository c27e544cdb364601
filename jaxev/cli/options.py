"""The flags that the commands on records share, and the way from them to what is fitted."""

import math
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

from jaxev import records
from jaxev.analysis.extremes import Extremes, History, take_extremes
from jaxev.analysis.subject import Subject
from jaxev.cli.choices import Family
from jaxev.cli.seeds import check_seed
from jaxev.records.reading import read_with
from jaxev.wording import FitWarning, quoted

_FILE, SERIES_FLAGS, MODEL_FLAGS, OUTPUT_FLAGS = (
    Group(name, sort_key=order) for order, name in enumerate(("Reading", "Extremes of a series", "Model", "Output"))
)
MANY = Parameter(consume_multiple=1)


def _refuse_flags(_: Any, word: str | None) -> None:
    if word and word != "-" and word.startswith("-"):
        raise ValueError(f"{word} is not an option; see --help")


File = Annotated[str | None, Parameter(allow_leading_hyphen=True, validator=_refuse_flags)]  # "-" is standard input
Words = Annotated[tuple[str, ...], MANY, Parameter(show_default=False)]


@Parameter(name="*", group=_FILE)
@dataclass(frozen=True, kw_only=True)
class Reading:
    """How the record is read.

    Parameters
    ----------
    example
        A record that ships with jaxev, in place of FILE: saskatchewan, portpirie, dover_harwich, santa_cruz or uccle.
    column
        The column of values, by name or by position from 1.
    time
        The column of dates or years, or several that hold their parts, as in --time year month day.
    by
        The column that names each row's station.
    wide
        Every column of values is a station.
    station
        Take this one of many stations.
    sheet
        The sheet of a workbook, or the file in an archive.
    encoding
        The text encoding.
    delimiter
        One character, "tab" or "space".
    decimal
        The decimal mark, "." or ",".
    date_order
        For dates such as 01/02/2003.
    missing
        Further words or numbers that mean a missing value.
    repeats
        Which of several values for one time to keep.
    kind
        Overrule what the spacing of the rows suggests; peaks is a list of events.
    units
        The label of the units. Nothing is converted.
    header
        The line of the columns' names, from 1, or 0 if there is none.
    drop_flagged
        Read the values that the source flags as doubtful as missing.
    rescale
        Multiply by the factor in units such as "0.1 mm".
    """

    example: str | None = None
    column: str | None = None
    time: Words = ()
    by: str | None = None
    wide: bool = False
    station: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    missing: Words = ()
    repeats: Literal["first", "last", "max", "min"] | None = None
    kind: Literal["maxima", "series", "peaks"] | None = None
    units: str | None = None
    header: int | None = None
    drop_flagged: bool = False
    rescale: bool = False

    def with_file(self, file: str | None) -> tuple["Reading", str | None]:
        """In `--time year FILE`, the flag has taken the file too."""
        if file is None and self.example is None and len(self.time) > 1:
            return replace(self, time=self.time[:-1]), self.time[-1]
        return self, file

    def read(self, file: str | None, **further: Any) -> records.Record:
        """`further` are for `read_with`."""
        given = _given(self)
        example, station = given.pop("example", None), given.pop("station", None)
        if (file is None) == (example is None):
            raise ValueError("give either a file or an example, such as --example saskatchewan")
        if file is not None:
            record = read_with(file, **given, **further)
        elif others := sorted(set(given) - {"column", "wide"}):
            raise ValueError(f"--{others[0].replace('_', '-')} is for a file, and does not go with --example")
        else:
            record = records.example(example, **given)
        return record if station is None else record.station(station)


@Parameter(name="*", group=SERIES_FLAGS)
@dataclass(frozen=True, kw_only=True)
class Years:
    """How a daily or finer series is cut into years.

    Parameters
    ----------
    year_start
        The first month of the year, such as oct. By default January, or October for USGS and NRFA files.
    min_coverage
        Leave out a year with less than this fraction observed; 0.9 by default.
    season
        Only these months, such as DJF or nov-mar.
    per_year
        For a series with no dates, the number of values in a year.
    """

    year_start: str | None = None
    min_coverage: float | None = None
    season: str | None = None
    per_year: float | None = None


@Parameter(name="*", group=SERIES_FLAGS)
@dataclass(frozen=True, kw_only=True)
class Series(Years):
    """Which extremes it gives: those of each year, or peaks over a threshold.

    Parameters
    ----------
    duration
        Take extremes of running totals over this many days, or over a time such as 6h.
    statistic
        What --duration takes; the total by default.
    threshold
        Fit the peaks over this level, in place of annual maxima.
    run
        A cluster of peaks ends after this long under the threshold: a time (3D by default), or a number of values.
        0 keeps every exceedance, as the default does for a list of events.
    years
        The length of the record of peaks; the time observed by default.
    """

    duration: str | None = None
    statistic: Literal["total", "mean"] | None = None
    threshold: float | None = None
    run: str | None = None
    years: float | None = None


@Parameter(name="*", group=MODEL_FLAGS)
@dataclass(frozen=True, kw_only=True)
class Model:
    """What is fitted.

    Parameters
    ----------
    family
        By default gev, or gpd for peaks.
    minima
        Fit minima, and give low levels.
    zeros
        Years of exactly zero, such as dry ones, are a share of their own, and no level is negative.
    loc
        A formula for the location in the file's columns, such as "year + soi"; s(year) is a smooth curve.
    scale
        A formula for the logarithm of the scale.
    at
        The covariates for which levels are wanted, as NAME=VALUE. By default the last year, and the mean of any other.
    historical_periods
        Ungauged years in which any flood of LEVEL or more would be known, as FIRST:LAST:LEVEL.
    historical_floods
        The floods of those years, as YEAR=VALUE or YEAR=LOW:HIGH, or a file of years and values.
    """

    family: Family | None = None
    minima: bool = False
    zeros: bool = False
    loc: str | None = None
    scale: str | None = None
    at: Words = ()
    historical_periods: Words = ()
    historical_floods: Words = ()

    @property
    def flood_files(self) -> list[str]:
        return [word for word in self.historical_floods if "=" not in word]


@Parameter(name="*", group=OUTPUT_FLAGS)
@dataclass(frozen=True, kw_only=True)
class Output:
    """What is printed.

    Parameters
    ----------
    return_periods
        In years.
    seed
        For the bootstrap and other random methods.
    json
        Print strict JSON.
    csv
        Print a table as CSV.
    """

    return_periods: Annotated[tuple[float, ...], MANY] = (2, 10, 50, 100)
    seed: int = 0
    json: bool = False
    csv: bool = False

    def check(self) -> None:
        if self.json and self.csv:
            raise ValueError("choose one of --json and --csv")
        check_seed(self.seed)
        if not all(map(math.isfinite, self.return_periods)):
            raise ValueError("--return-periods must be finite numbers of years, such as 10 100")

    @property
    def periods(self) -> list[float]:
        return list(dict.fromkeys(map(float, self.return_periods)))


# With no flag given.
READING, YEARS, SERIES, MODEL, OUTPUT = Reading(), Years(), Series(), Model(), Output()


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"--level must be between 0 and 1, such as 0.95, not {level:g}")


def extremes_of(
    file: str | None, reading: Reading, series: Series, minima: bool, history: History | None = None, **further: Any
) -> Extremes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the record keeps them, and they are printed with the others
        return take_extremes(reading.read(file, **further), minima, _given(series), history or History())


def subject_of(file: str | None, reading: Reading, series: Series, model: Model) -> Subject:
    at = _once_each([_assignment(word, "--at", "NAME=VALUE, such as year=2030") for word in model.at], "--at")
    if any(isinstance(value, tuple) for value in at.values()):
        raise ValueError("--at takes one value for each name, such as year=2030")
    history, notes = _history(model)
    extremes = extremes_of(file, reading, series, model.minima, history)
    formulas = {name: text for name, text in (("loc", model.loc), ("scale", model.scale)) if text is not None}
    subject = Subject(extremes, model.family, formulas, at, model.zeros)
    subject.notes += notes
    return subject


def _given(options: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in asdict(options).items()
        if value is not None and value is not False and value != ()
    }


def _history(model: Model) -> tuple[History, list[str]]:
    floods: list[tuple[int, Any]] = []
    periods, notes = [], []
    for word in model.historical_periods:
        numbers = _numbers(word)
        if len(numbers) != 3 or not (numbers[0].is_integer() and numbers[1].is_integer()):
            raise ValueError(f"--historical-periods takes FIRST:LAST:LEVEL, such as 1850:1949:800, not {quoted(word)}")
        periods.append((int(numbers[0]), int(numbers[1]), numbers[2]))
    form = "YEAR=VALUE or YEAR=LOW:HIGH, such as 1890=900"
    for word in model.historical_floods:
        if word in model.flood_files:
            record = records.read(word)
            if record.years is None or record.kind != "maxima" or record.stations or record.censored.any():
                raise ValueError(f"the floods in {quoted(word)} need a year and an exact value each; or give {form}")
            floods += zip(record.years.astype(int).tolist(), record.values.tolist(), strict=True)
            notes += [f"Historical floods: {text}" for text in record.notes]
            continue
        year, size = _assignment(word, "--historical-floods", form)
        if not year.isdecimal():
            raise ValueError(f"--historical-floods takes {form}, not {quoted(word)}")
        floods.append((int(year), size))
    if floods and not periods:
        raise ValueError("historical floods need --historical-periods, the years in which they would have been noticed")
    return History(periods=periods, floods=_once_each(floods, "--historical-floods")), notes


def _numbers(text: str) -> list[float]:
    """Those between colons; none unless all are finite."""
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _assignment(word: str, flag: str, form: str) -> tuple[str, Any]:
    name, _, text = word.partition("=")
    numbers = _numbers(text)
    if len(numbers) not in (1, 2):
        raise ValueError(f"{flag} takes {form}, not {quoted(word)}")
    return name.strip(), numbers[0] if len(numbers) == 1 else tuple(numbers)


def _once_each(pairs: list[tuple[Any, Any]], flag: str) -> dict[Any, Any]:
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{flag} gives {repeated[0]} twice; give it one value")
    return dict(pairs)
