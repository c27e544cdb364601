"""The data of a figure, apart from its drawing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

Numbers = Sequence[float] | np.ndarray


class Line(NamedTuple):
    """Our curve, and any published points to set against it."""

    x: Numbers
    y: Numbers
    printed: Numbers | None = None


class Chart(NamedTuple):
    """Panels by title, each with lines by label."""

    name: str
    title: str
    xlabel: str
    ylabel: str
    panels: Mapping[str, Mapping[str, Line]]
    columns: int = 3
    log_x: bool = False
    log_y: bool = False


class RatioMap(NamedTuple):
    """Panels by title, each of positive ratios (len(y), len(x)), where 1 is the line of interest."""

    name: str
    title: str
    xlabel: str
    ylabel: str
    label: str
    x: Numbers
    y: Numbers
    panels: Mapping[str, np.ndarray]
