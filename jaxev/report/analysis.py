"""One method's results for each station, in plain numbers, for the terminal, the JSON and the page alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.estimators.result import Fit
from jaxev.inference.question import has_likelihood
from jaxev.models.status import Status
from jaxev.report.subject import Subject
from jaxev.report.uncertainty import RANDOM_KINDS, bootstrap_errors, kind_for_levels, level_intervals


class Level(NamedTuple):
    period: float
    estimate: float
    se: float
    lower: float
    upper: float

    @property
    def unbounded(self) -> list[str]:
        return [end for end in ("lower", "upper") if np.isinf(getattr(self, end))]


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
    n_dropped: int
    n_outside_support: int
    log_likelihood: float
    params: dict[str, float]
    rate: float
    se: dict[str, float] = field(default_factory=dict)
    coefficients: list[Coefficient] = field(default_factory=list)
    levels: list[Level] = field(default_factory=list)
    n_failed: int = 0  # bootstrap refits
    n_divergent: int = 0
    warnings: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED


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

    @property
    def converged(self) -> bool:
        """At any station."""
        return any(result.converged for result in self.results)

    @property
    def description(self) -> str:
        return self.subject.describe(sum(result.n_obs for result in self.results), f"by {self.method}")


def estimates(subject: Subject, fit: Fit) -> list[Result]:
    """Each station's parameters, without their errors."""
    each = subject.by_station
    params = {name: each(value) for name, value in fit.params._asdict().items()}
    rate = each(fit.rate) if subject.has_rate else np.full(len(subject.names), np.nan)
    names = ("n_obs", "n_dropped", "n_outside_support", "log_likelihood")
    counts, status = {name: each(getattr(fit, name)) for name in names}, each(fit.status)
    return [
        Result(
            name=name,
            status=Status(int(status[i])),
            params={key: float(value[i]) for key, value in params.items()},
            rate=float(rate[i]),
            **{key: value[i].item() for key, value in counts.items()},
        )
        for i, name in enumerate(subject.names)
    ]


def analyse(
    subject: Subject, method: str, periods: Sequence[float], interval: str, level: float, seed: int
) -> Analysis:
    """Fit, with standard errors and intervals for the levels. The warnings are left for `cautions` to add."""
    fit = subject.fit(method, seed)
    fit._level(np.asarray(periods))  # refuses an impossible period, whether or not there is an estimate
    kind, results = kind_for_levels(fit, interval), estimates(subject, fit)
    se_from = "hessian" if has_likelihood(fit) else "bootstrap"
    analysis = Analysis(
        subject=subject, method=method, fit=fit, interval=kind, level=level, seed=seed, se_from=se_from, results=results
    )
    if analysis.converged:
        _add_errors(analysis)
        _add_levels(analysis, periods)
    else:
        for result in results:
            result.se = dict.fromkeys(result.params, np.nan)
            result.levels = [Level(period, *[np.nan] * 4) for period in periods]
    return analysis


def _add_errors(analysis: Analysis) -> None:
    subject, fit = analysis.subject, analysis.fit
    found: Any = (fit.se, fit.coefficient_se if subject.terms else {}, np.zeros(fit.status.shape, int))
    if analysis.se_from == "bootstrap":
        found = bootstrap_errors(fit, jax.random.key(analysis.seed))
    se, coefficient_se, failed = jax.tree.map(subject.by_station, found)
    coefficients = jax.tree.map(subject.by_station, fit.coefficients) if subject.terms else {}
    for i, result in enumerate(analysis.results):
        result.se = {name: float(value[i]) for name, value in se._asdict().items()}
        result.n_failed = int(failed[i])
        for name, terms in subject.terms.items():
            rows = zip(["intercept", *terms], coefficients[name][i], coefficient_se[name][i], strict=True)
            label = "log_scale" if name == "scale" else name
            result.coefficients += [Coefficient(label, term, float(value), float(error)) for term, value, error in rows]


def _add_levels(analysis: Analysis, periods: Sequence[float]) -> None:
    key = jax.random.key(analysis.seed) if analysis.interval in RANDOM_KINDS else None
    found = level_intervals(analysis.fit, periods, analysis.interval, analysis.level, key)
    each = analysis.subject.by_station
    table = np.stack([each(column) for column in (found.estimate, found.se, found.lower, found.upper)], axis=-1)
    failed = np.max(each(found.n_failed), axis=-1, initial=0, where=~np.isnan(each(found.estimate)))
    for result, rows, count in zip(analysis.results, table.tolist(), failed.tolist(), strict=True):
        result.levels = [Level(period, *row) for period, row in zip(periods, rows, strict=True)]
        if analysis.interval == "bayes":
            result.n_divergent = count
        else:
            result.n_failed = max(result.n_failed, count)
