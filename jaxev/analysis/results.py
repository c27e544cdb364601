"""One method's results for each station, in plain numbers, for the terminal, the JSON and the page alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.analysis.subject import Subject
from jaxev.analysis.text import number
from jaxev.analysis.uncertainty import level_intervals, period_intervals
from jaxev.estimators.facts import facts
from jaxev.estimators.fitting import without_prior
from jaxev.estimators.result import Fit
from jaxev.estimators.summary import wiggles_of
from jaxev.inference.curves import Curve, smooth_curves
from jaxev.inference.errors import bootstrap_errors
from jaxev.inference.intervals import RANDOM_KINDS, RESAMPLES, choose_kind
from jaxev.inference.promise import shortfall
from jaxev.inference.question import Question
from jaxev.models.status import Status


class Level(NamedTuple):
    period: float
    estimate: float
    se: float
    lower: float
    upper: float

    @property
    def unbounded(self) -> list[str]:
        return [end for end in ("lower", "upper") if np.isinf(getattr(self, end))]

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"unbounded": self.unbounded}


class Period(NamedTuple):
    """The return period of a given value, in years."""

    value: float
    estimate: float
    lower: float
    upper: float

    @property
    def unbounded(self) -> list[str]:
        return [name for name in ("estimate", "lower", "upper") if np.isinf(getattr(self, name))]

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"unbounded": self.unbounded}


class Coefficient(NamedTuple):
    parameter: str
    term: str
    estimate: float
    se: float


@dataclass(kw_only=True)
class Result:
    """Of one station. Every estimate is NaN unless it converged."""

    name: str
    status: Status
    n_obs: int
    params: dict[str, float]
    of_logs: bool  # the parameters are those of the base-10 logarithms
    n_dropped: int = 0
    n_outside_support: int = 0
    log_likelihood: float = math.nan
    aic: float = math.nan  # of plain maximum likelihood
    rate: float = math.nan
    zero_share: float = math.nan
    details: dict[str, Any] = field(default_factory=dict)  # a procedure's own
    se: dict[str, float] = field(default_factory=dict)
    coefficients: list[Coefficient] = field(default_factory=list)
    effective_parameters: float = math.nan  # with splines
    curves: list[Curve] = field(default_factory=list)
    levels: list[Level] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)
    n_failed: int = 0  # bootstrap refits
    n_divergent: int = 0
    warnings: list[str] = field(default_factory=list)
    without_prior: "WithoutPrior | None" = None

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def focus(self) -> Level:
        """The level that a report is about."""
        return max(self.levels, key=lambda level: (level.period == 100, level.period))

    def spread(self, value: float) -> float:
        """The scale, in the data's units near this value."""
        return self.params["scale"] * (math.log(10) * abs(value) if self.of_logs else 1)


class WithoutPrior(NamedTuple):
    """What the data alone say to a penalised fit: by the first method with an estimate, and its best interval."""

    method: str
    interval: str
    result: Result


def in_units(value: float, result: Result) -> str:
    return "unbounded" if math.isinf(value) else number(value, beside=result.spread(value))


@dataclass(frozen=True, kw_only=True)
class Analysis:
    subject: Subject
    method: str
    fit: Fit
    interval: str
    level: float
    seed: int
    se_from: str
    results: list[Result]
    review: Any = None  # of the checks that cost further fits, if they were made

    @property
    def skipped(self) -> list[str]:
        """Why any of those checks could not be made."""
        return self.review.skipped if self.review else []

    def station(self, i: int) -> Any:
        """Its own fit."""
        return self.fit[i] if self.subject.record.stations else self.fit

    @property
    def converged(self) -> bool:
        """At any station."""
        return any(result.converged for result in self.results)

    @property
    def without_prior(self) -> list[WithoutPrior]:
        return [result.without_prior for result in self.results if result.without_prior]

    @property
    def shortfall(self) -> str | None:
        return shortfall(self.fit, self.interval) if self.converged else None

    @property
    def key(self) -> Any:
        """For the intervals."""
        return jax.random.key(self.seed) if self.interval in RANDOM_KINDS else None

    @property
    def description(self) -> str:
        return self.subject.describe(sum(result.n_obs for result in self.results), f"by {self.method}")


def estimates(subject: Subject, fit: Fit) -> list[Result]:
    """Each station's parameters, without their errors."""
    each = subject.by_station
    params = {name: each(value) for name, value in fit.params._asdict().items()}
    names = ("n_obs", "n_dropped", "n_outside_support", "log_likelihood", *subject.extras)
    counts, status = {name: each(getattr(fit, name)) for name in names}, each(fit.status)
    known = facts(fit)
    comparable = known.is_plain or (known.splines and not known.has_prior)
    free = each(fit.effective_parameters).tolist() if known.splines else [fit.n_params] * len(status)
    return [
        Result(
            name=name,
            status=Status(int(status[i])),
            params={key: float(value[i]) for key, value in params.items()},
            of_logs=bool(subject.law.of_logs),
            aic=2 * (free[i] - float(counts["log_likelihood"][i])) if comparable else math.nan,
            effective_parameters=free[i] if known.splines else math.nan,
            **{key: value[i].item() for key, value in counts.items()},
        )
        for i, name in enumerate(subject.names)
    ]


def analyse_subject(
    subject: Subject,
    method: str,
    periods: Sequence[float],
    interval: str,
    level: float,
    seed: int,
    values: Sequence[float] = (),
) -> Analysis:
    """Fit, with standard errors and intervals for the levels and for the periods of `values`.

    The warnings are left for `cautions` to add.
    """
    fit = subject.fit(method, seed)
    Question(fit, None, periods)  # refuses an impossible period, whether or not there is an estimate
    kind, results = choose_kind(fit, interval), estimates(subject, fit)
    se_from = "hessian" if facts(fit).has_likelihood else "bootstrap"
    analysis = Analysis(
        subject=subject, method=method, fit=fit, interval=kind, level=level, seed=seed, se_from=se_from, results=results
    )
    if analysis.converged:
        _add_errors(analysis)
    else:
        for result in results:
            result.se = dict.fromkeys(result.params, np.nan)
    _add_intervals(analysis, periods, values)
    for name, plain in without_prior(fit).items():
        other = replace(analysis, fit=plain, interval=choose_kind(plain, "auto"), results=estimates(subject, plain))
        _add_intervals(other, periods, values)
        for result, own in zip(results, other.results, strict=True):
            if result.without_prior is None or (own.converged and not result.without_prior.result.converged):
                result.without_prior = WithoutPrior(name, other.interval, own)
    return analysis


def _add_intervals(analysis: Analysis, periods: Sequence[float], values: Sequence[float]) -> None:
    if analysis.converged:
        _add_levels(analysis, periods)
        _add_periods(analysis, values)
        return
    for result in analysis.results:
        result.levels = [Level(period, *[np.nan] * 4) for period in periods]
        result.periods = [Period(value, *[np.nan] * 3) for value in values]


def _add_errors(analysis: Analysis) -> None:
    subject, fit = analysis.subject, analysis.fit
    found: Any = (fit.se, fit.coefficient_se if subject.terms else {}, np.zeros(fit.status.shape, int))
    if analysis.se_from == "bootstrap":
        found = bootstrap_errors(fit, jax.random.key(analysis.seed), RESAMPLES)
    se, coefficient_se, failed = jax.tree.map(subject.by_station, found)
    coefficients = jax.tree.map(subject.by_station, fit.coefficients) if subject.terms else {}
    for i, result in enumerate(analysis.results):
        result.se = {name: float(value[i]) for name, value in se._asdict().items()}
        result.n_failed = int(failed[i])
        if facts(fit).splines and result.converged:
            result.curves = smooth_curves(analysis.station(i), analysis.level)
        for name, terms in subject.terms.items():
            every = zip(["intercept", *terms], coefficients[name][i], coefficient_se[name][i], strict=True)
            rows = (row for j, row in enumerate(every) if j not in wiggles_of(fit, name))
            label = "log_scale" if name == "scale" else name
            result.coefficients += [Coefficient(label, term, float(value), float(error)) for term, value, error in rows]


def _add_levels(analysis: Analysis, periods: Sequence[float]) -> None:
    found = level_intervals(analysis.fit, periods, analysis.interval, analysis.level, analysis.key)
    each = analysis.subject.by_station
    table = np.stack([each(column) for column in (found.estimate, found.se, found.lower, found.upper)], axis=-1)
    failed = np.max(each(found.n_failed), axis=-1, initial=0, where=~np.isnan(each(found.estimate)))
    for result, rows, count in zip(analysis.results, table.tolist(), failed.tolist(), strict=True):
        result.levels = [Level(period, *row) for period, row in zip(periods, rows, strict=True)]
        if analysis.interval == "bayes":
            result.n_divergent = count
        elif analysis.interval == "bootstrap":
            result.n_failed = max(result.n_failed, count)


def _add_periods(analysis: Analysis, values: Sequence[float]) -> None:
    if not values:
        return
    found = period_intervals(analysis.fit, values, analysis.interval, analysis.level, analysis.key)
    columns = [analysis.subject.by_station(column) for column in (found.estimate, found.lower, found.upper)]
    for result, rows in zip(analysis.results, np.stack(columns, axis=-1).tolist(), strict=True):
        result.periods = [Period(value, *row) for value, row in zip(values, rows, strict=True)]
