"""The cost of attribution and of IDF curves, warm on one core, beside loops of `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

import jaxev
from benchmarks.fitting import samples
from benchmarks.harness import Row, duration, isolated, row, warm
from benchmarks.own import gev_terms, moment_start

HOURS = np.array([5, 10, 15, 30, 60, 120, 360, 720, 1440]) / 60
LOOP = 30


def warming(n: int) -> np.ndarray:
    return 1.2 * np.linspace(0, 1, n) ** 2


def intensities(z: np.ndarray) -> np.ndarray:
    """Of standard GEV values, with Montreal's curves."""
    return 5.9 * (HOURS + 0.07) ** -0.76 * (3.5 + z)


def storms(size: int, years: int) -> np.ndarray:
    """Depths whose normal scores are correlated by 0.9 between neighbouring durations."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(HOURS))] * 2))
    scores = np.random.default_rng(years).multivariate_normal(0 * HOURS, 0.9**apart, (size, years))
    return HOURS * intensities(stats.genextreme(-0.05).ppf(stats.norm.cdf(scores)))


def least(terms: Callable[..., np.ndarray], start: list[float]) -> optimize.OptimizeResult:
    with np.errstate(all="ignore"):
        return optimize.minimize(lambda point: np.nan_to_num(-np.sum(terms(*point)), nan=1e10), start)


def shifted(x: np.ndarray) -> optimize.OptimizeResult:
    g = warming(len(x))
    return least(lambda a, b, c, d: gev_terms(a + d * g, b, c, x, np), [*moment_start(x, np).values(), 0])


def resampled(x: np.ndarray) -> None:
    """The peers' interval takes 500 refits, which these 10 stand for."""
    g = warming(len(x))
    for rows in np.random.default_rng(0).integers(len(x), size=(10, len(x))):
        least(
            lambda a, b, c, d, rows=rows: gev_terms(a + d * g[rows], b, c, x[rows], np),
            [*moment_start(x, np).values(), 0],
        )


def by_duration(depths: np.ndarray) -> optimize.OptimizeResult:
    def terms(m, sigma0, shape, eta, theta):
        scale = sigma0 * (HOURS + theta) ** -eta
        return gev_terms(m * scale, scale, shape, depths / HOURS, np)

    loc, scale, shape = moment_start(depths * HOURS**-0.3, np).values()
    return least(terms, [loc / scale, scale, shape, 0.7, 0.01])


def costs() -> list[Row]:
    warnings.simplefilter("ignore", jaxev.FitWarning)
    g, depths = warming(70), storms(1000, 50)
    x = 35 + 2 * g + stats.genextreme(0.1).rvs((4000, 70), random_state=0)

    def attributed(x, model="shift"):
        return jaxev.attribute(x, g, 40.0, 1.2, 0.0, model)

    cases = {
        "attribution fit, 70 years": (x, lambda x: attributed(x).fit, shifted, 1),
        "the same with fixed dispersion": (x, lambda x: attributed(x, "scale").fit, None, 0),
        "with the ratio's interval": (x, lambda x: attributed(x).probability_ratio, resampled, 50),
        "IDF fit, 50 years of 9 durations": (depths, lambda x: jaxev.idf(x, HOURS).fit, by_duration, 1),
    }
    rows = []
    for case, (data, ours, peer, repeats) in cases.items():
        plain = samples(100_000, data.shape[1])
        calls = [lambda f=f, a=a: f(a) for f, whole in ((ours, data), (jaxev.fit, plain)) for a in (whole, whole[0])]
        batch, one, fits, fit = np.divide(warm(*calls, repeats=3), (len(data), 1, len(plain), 1))
        rows.append(
            row(f"{case}, in a batch", duration(batch), f"GEV fit {duration(fits)}", f"{batch / fits:.3g} fits")
        )
        rows.append(row("one sample a call", duration(one), f"GEV fit {duration(fit)}", f"{one / fit:.3g} fits"))
        if peer is None:
            continue
        batch, loop = warm(calls[0], lambda peer=peer, data=data: [peer(a) for a in data[:LOOP]] and None, repeats=1)
        batch, loop, how = batch / len(data), loop * repeats / LOOP, "500 refits"
        if repeats == 1:
            reached = np.array([-peer(a).fun for a in data[:LOOP]]) > ours(data).log_likelihood[:LOOP] - 1e-3
            how = f"{reached.mean():.0%} as high"
        rows.append(
            row("in a batch", duration(batch), f"scipy {duration(loop)} ({how})", f"{loop / batch:,.0f}x faster")
        )
    return rows


def run() -> list[Row]:
    return isolated(costs)
