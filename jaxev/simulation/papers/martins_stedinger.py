"""Martins and Stedinger (2000): generalized maximum likelihood against ML, L-moments and moments."""

from collections.abc import Iterator

import numpy as np

from jaxev.estimators.mle import MLE
from jaxev.estimators.penalties import BetaPenalty
from jaxev.simulation.papers.charts import Chart, RatioMap
from jaxev.simulation.papers.figures import Experiment
from jaxev.simulation.papers.paper import UNSTABLE, Paper, Reproduction, Series

_FIXED = "ML shape fixed at 0.1"
_WIDTH = 100
_SAMPLE = np.ravel(
    [
        [-0.3955, -0.3948, -0.3913, -0.3161, -0.1657],
        [0.3129, 0.3386, 0.5979, 1.4713, 1.8779],
        [1.9742, 2.054, 2.6206, 4.988, 10.3371],
    ]
)


def _figures(reproduction: Reproduction) -> Iterator[Chart | RatioMap]:
    compared = Experiment(reproduction, ("ML", "LM", "MOM", "GML"), _WIDTH, 10_000)
    yield compared.rmse_chart((25, 100), [k / 10 for k in range(-3, 5)], 0.99)
    yield compared.density_chart(25, (-0.2, 0.1, 0.3))
    sizes, shapes, quantiles = (10, 15, 25, 50, 75, 100), [k / 20 for k in range(-4, 9)], (0.99, 0.999)
    rmse = Experiment(reproduction, (_FIXED, "GML"), _WIDTH, 3000).rmse(sizes, shapes, quantiles)[3:]
    panels = {f"{p} quantile": fixed / gml for p, (fixed, gml) in zip(quantiles, rmse, strict=True)}
    title, label = "Where a shape fixed at 0.1 beats GML (hatched)", "RMSE with the fixed shape / RMSE of GML"
    yield RatioMap("fixed-shape", title, "True shape", "Sample size", label, shapes, sizes, panels)


PAPER = Paper(
    name="martins-stedinger",
    title="Martins and Stedinger (2000)",
    methods={
        "ML": "mle",
        "LM": "lmom",
        "MOM": "mom",
        "GML": "gml",
        **{f"GML prior sd {sd}": MLE(BetaPenalty.from_moments(0.1, sd)) for sd in (0.15, 0.1, 0.05, 0.025)},
        _FIXED: MLE(fixed={"shape": 0.1}),
    },
    replicates=dict.fromkeys("123", 10_000),
    relative=("2",),
    series={"sample": Series(_SAMPLE)},
    figures=_figures,
    reasons={
        "unstable": UNSTABLE,
        "last-digit": "Long runs miss the printed figure by less than one unit of its last digit.",
        "fixed-shape": "The printed error with the shape known is above that under the narrowest prior; ours is below.",
        "no-maximum": "The likelihood of this sample has no local maximum, and the printed point is not stationary.",
    },
)
