"""Coles and Dixon (1999): a penalised likelihood against ML and probability-weighted moments."""

from collections.abc import Iterator

from jaxev.simulation.papers.charts import Chart
from jaxev.simulation.papers.coverage import CredibleCoverage, WaldCoverage
from jaxev.simulation.papers.figures import Experiment, table_panels
from jaxev.simulation.papers.paper import UNSTABLE, Paper, Reproduction


def _figures(reproduction: Reproduction) -> Iterator[Chart]:
    compared = Experiment(reproduction, ("ML", "PWM", "PMLE"), 25, 10_000)
    yield compared.rmse_chart((25,), [k / 10 for k in range(-4, 5)], 0.99)
    yield compared.density_chart(25, (-0.2, 0.0, 0.2))
    panels = table_panels(reproduction, "shape", lambda cell: "n = 25" if cell.table == "2" else None)
    yield Chart("coverage", "95% intervals, 0.99 quantile", "True shape", "Coverage (%)", panels)


PAPER = Paper(
    name="coles-dixon",
    title="Coles and Dixon (1999)",
    methods={
        "ML": "mle",
        "PWM": "pwm",
        "PMLE": "coles-dixon",
        "MLE Wald": "mle",
        "PMLE Wald": "coles-dixon",
        "Bayes credible": "coles-dixon",
    },
    estimators={"MLE Wald": WaldCoverage, "PMLE Wald": WaldCoverage, "Bayes credible": CredibleCoverage},
    replicates={"1": 20_000, "2": 1000},  # the second is not printed
    relative=("1",),
    figures=_figures,
    reasons={
        "unstable": UNSTABLE,
        "wald": "The printed Wald coverage is high at shape -0.4, as if fits below -0.5 were discarded, and dips at 0 "
        "for no cause that we know; at 0.4 the penalised figure is at the edge of the tolerance.",
        "prior": "The paper does not give its vague priors. Ours is flat in the location and the log scale.",
        "weight": "The printed penalised fits are those of a weight of 1.6. We use the stated weight of 1.",
    },
)
