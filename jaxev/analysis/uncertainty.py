"""Intervals for a reader, from as few compiled programs as will do."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxev.estimators.result import Fit
from jaxev.inference.intervals import RANDOM_KINDS, Interval, choose_kind, interval_quietly
from jaxev.inference.question import Question


def level_intervals(fit: Fit, periods: Any, kind: str, level: float, key: Any) -> Interval:
    """NumPy arrays (..., periods)."""
    return _in_groups(fit, lambda group: Question(fit, None, group), periods, kind, level, key)


def period_intervals(fit: Fit, values: Any, kind: str, level: float, key: Any) -> Interval:
    """For the return periods of values, (..., values)."""
    return _in_groups(fit, lambda group: Question.of_periods(fit, group), values, kind, level, key)


def _in_groups(fit: Fit, ask: Callable[[Any], Question], targets: Any, kind: str, level: float, key: Any) -> Interval:
    """A program is compiled for each number of targets, so they are asked for in groups of one size: singly where each
    has its own search, and together where they share the random draws."""
    kind, count = choose_kind(fit, kind), len(targets)
    size = 32 if kind in RANDOM_KINDS else 1
    if kind == "inversion":  # which takes them in turn itself, while a length's table is at hand
        size = max(count, 1)
    groups = np.resize(np.asarray(targets, float), (-(-count // size), size))
    parts = [interval_quietly(ask(group), kind, level, key) for group in groups]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1)[..., :count], *parts)
