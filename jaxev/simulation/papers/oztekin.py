"""Oztekin (2005): five estimators of the three-parameter Pareto, on the floods of eight rivers."""

import contextlib
from collections.abc import Iterator

import numpy as np

from jaxev.inference.goodness import plotting_position
from jaxev.simulation.papers.cells import Cell
from jaxev.simulation.papers.charts import Chart, Line
from jaxev.simulation.papers.observed import Unavailable, fit_for, values_for
from jaxev.simulation.papers.paper import Paper, Reproduction


def _slack(cell: Cell, x: np.ndarray) -> float:
    """The agencies' series of two rivers differ a little from the paper's, and one of its fits stopped short."""
    if cell.site not in ("potomac", "st_marys") and (cell.site, cell.method) != ("harricana", "ML"):
        return 0.0
    size, flow = 0.01 * abs(float(cell.printed)), 0.005 * float(x.mean())
    allowed = {"shape": 0.005, "loc": size, "scale": size, "AD": flow, "MRE": flow, "ARPE": 0.5, "CE": 0.02}
    return allowed[cell.quantity.split()[0]]


def _figures(reproduction: Reproduction) -> Iterator[Chart]:
    panels: dict[str, dict[str, Line]] = {}
    for cell in {(cell.site, cell.method): cell for cell in reproduction.findings}.values():
        with contextlib.suppress(Unavailable):
            x = values_for(reproduction, cell)
            p = plotting_position(np.arange(1, len(x) + 1), len(x))
            lines = panels.setdefault(cell.site.replace("_", " ").title(), {})
            lines["Observed"] = Line(1 / (1 - p), np.full(len(x), np.nan), np.sort(x))
            lines[cell.method] = Line(1 / (1 - p), np.asarray(fit_for(reproduction, cell, x).quantile(p)))
    yield Chart("quantiles", "Fitted and observed floods", "Return period (years)", "Flow (m3/s)", panels, log_x=True)


PAPER = Paper(
    name="oztekin",
    title="Oztekin (2005)",
    methods={"MOM": "mom", "PWM": "pwm", "ML": "mle", "LS": "ls", "POME": "pome"},
    flow_units="m3/s",
    slack=_slack,
    figures=_figures,
    reasons={
        "false-root": "The printed least-squares equation has false roots near shapes 0 and -1, and the printed fits "
        "are at them. We solve the equation that has none.",
        "other-root": "This row is from the false root near shape -1, and the fit in Table 1 from the one near 0.",
        "no-solution": "The printed maximum-entropy fits do not solve the paper's own equations.",
        "re-rated": "The archive has re-rated this gauge, so today's series is not the paper's.",
    },
)
