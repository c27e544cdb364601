"""Fischer, Fried and Schumann (2015): robust estimators on samples with extraordinary events."""

from collections.abc import Iterator
from functools import partial

from jaxev.simulation.papers.cells import Cell
from jaxev.simulation.papers.charts import Chart
from jaxev.simulation.papers.figures import table_panels
from jaxev.simulation.papers.paper import UNSTABLE, Paper, Reproduction


def _panel(family: str, cell: Cell) -> str | None:
    if (cell.family, cell.quantity, cell.statistic) != (family, "q0.99", "rmse"):
        return None
    return f"{'Contaminated' if cell.contamination else 'Plain'}, true shape {float(cell.shape):g}"


def _figures(reproduction: Reproduction) -> Iterator[Chart]:
    for family, name in (("gev", "GEV"), ("gumbel", "Gumbel")):
        panels = table_panels(reproduction, "n", partial(_panel, family))
        in_rows = dict(sorted(panels.items(), key=lambda item: item[0].startswith("Contaminated")))
        title = f"Error of the 0.99 quantile, fitting the {name}"
        yield Chart(f"rmse-{family}", title, "Sample size", "RMSE", in_rows, log_x=True, log_y=True)


PAPER = Paper(
    name="fischer-fried-schumann",
    title="Fischer, Fried and Schumann (2015)",
    methods={"ML": "mle", "LM": "lmom", "TL(1,1)": "tl11", "TL(0,1)": "tl01", "MD": "cvm"},
    replicates=dict.fromkeys("123456", 1000),
    figures=_figures,
    reasons={
        "unstable": UNSTABLE,
        "too-variable": "In Table 1 the printed GEV fits by TL(0,1) vary too much at every n, for no known cause.",
        "repeated": "The printed row repeats that of the next sample size.",
        "copied": "The printed row is that of the GEV fit in Table 6.",
        "misprint": "The printed figure contradicts its neighbours, in sign or in the spread that it implies.",
        "missing": "We have no printed figure for this cell.",
    },
)
