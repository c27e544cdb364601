"""Several methods on the same record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxev.analysis.cautions import fit_cautions, record_cautions
from jaxev.analysis.results import Level, Result, estimates
from jaxev.analysis.subject import Subject
from jaxev.estimators.facts import facts
from jaxev.estimators.result import Fit
from jaxev.inference.goodness import goodness_of_fit
from jaxev.models import Censored
from jaxev.models.status import explain

STATISTICS = ("ks", "cvm", "anderson_darling", "asae", "ad", "mre", "arpe", "ce")


class Entry(NamedTuple):
    """One method at one station. The levels have no intervals, and censored data no statistics."""

    method: str
    result: Result
    statistics: dict[str, float]


@dataclass(frozen=True)
class Comparison:
    subject: Subject
    fits: dict[str, Fit]
    stations: list[list[Entry]]
    warnings: list[list[str]]  # for each station

    @property
    def converged(self) -> bool:
        return any(entry.result.converged for entries in self.stations for entry in entries)

    @property
    def description(self) -> str:
        return self.subject.describe(sum(entries[0].result.n_obs for entries in self.stations), "by each method")


def compare_methods(
    subject: Subject,
    methods: Sequence[str],
    periods: Sequence[float],
    seed: int,
    update: Callable[[int, int], None] = lambda done, total: None,
) -> Comparison:
    fits, by_method = {}, []
    for done, method in enumerate(methods, 1):
        fits[method] = subject.fit(method, seed)
        by_method.append(_entries(subject, method, fits[method], periods))
        update(done, len(methods))
    stations = [list(entries) for entries in zip(*by_method, strict=True)]
    warnings = record_cautions(subject, [entries[0].result for entries in stations])
    for found, entries in zip(warnings, stations, strict=True):
        methods_of: dict[str, list[str]] = {}
        for method, result, _ in entries:
            for text in (
                fit_cautions(subject, result, method)
                if result.converged
                else [f"No estimate: {explain(result.status, facts(fits[method]).remedy)}."]
            ):
                methods_of.setdefault(text, []).append(method)
        found += [f"{', '.join(names)}: {text}" for text, names in methods_of.items()]
    return Comparison(subject, fits, stations, warnings)


def _entries(subject: Subject, method: str, fit: Fit, periods: Sequence[float]) -> list[Entry]:
    results, levels = estimates(subject, fit), subject.by_station(fit.return_level(np.asarray(periods)))
    statistics = np.full((len(results), len(STATISTICS)), np.nan)
    if not isinstance(subject.data, Censored):
        found = goodness_of_fit(fit)
        statistics = np.stack([subject.by_station(getattr(found, name)) for name in STATISTICS], axis=-1)
    entries = []
    for result, row, values in zip(results, levels.tolist(), statistics.tolist(), strict=True):
        result.levels = [Level(period, level, *[np.nan] * 3) for period, level in zip(periods, row, strict=True)]
        named = {name: value if result.converged else np.nan for name, value in zip(STATISTICS, values, strict=True)}
        entries.append(Entry(method, result, named))
    return entries
