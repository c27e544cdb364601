"""Is every converged fit a local maximum, and is any maximum missed? Checked in NumPy, without the engine's code."""

import warnings

import numpy as np
from scipy import stats

import jaxev
from benchmarks.harness import Row, row


def samples(count: int, seed: int = 0) -> np.ndarray:
    """n from 10 to 100, shapes from -0.5 to 0.7, and a quarter rounded to 0.1 or 0.5 scales."""
    rng = np.random.default_rng(seed)
    x = stats.genextreme.rvs(-rng.uniform(-0.5, 0.7, (count, 1)), size=(count, 100), random_state=rng)
    step = rng.choice([0.1, 0.5], (count, 1))
    x = np.where(rng.random((count, 1)) < 0.25, np.round(x / step) * step, x)
    return np.where(np.arange(100) < rng.integers(10, 101, (count, 1)), x, np.nan)


def is_local_maximum(x: np.ndarray, params: np.ndarray) -> np.ndarray:
    """From the textbook score, with its derivative by a complex step."""

    def score(loc: np.ndarray, log_scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        z = np.where(np.isnan(x), 0, x - loc) * np.exp(-log_scale)
        t = 1 + shape * z
        y = np.log(t) / shape
        w = 1 + shape - np.exp(-y)
        terms = [-w / t * np.exp(-log_scale), 1 - w * z / t, y + w * (z / t - y) / shape]
        return np.stack([np.sum(term, axis=1, where=~np.isnan(x)) for term in terms], axis=1)

    point = np.stack([params[0], np.log(params[1]), params[2]])[:, :, None]
    gradient = score(*point)
    hessian = np.stack([score(*(point + 1e-30j * unit[:, None, None])).imag / 1e-30 for unit in np.eye(3)], axis=1)
    distance = np.abs(np.sum(gradient * np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0], axis=1))
    return (distance < 1e-10) & (np.linalg.eigvalsh(hessian)[:, 0] > 0) & (params[2] > -1)


def interior_maxima(x: np.ndarray) -> np.ndarray:
    """The shapes at all local maxima of one sample's likelihood.

    Given the support's end point, a log transform makes the sample Gumbel, so a scan over that point is exhaustive.
    """
    d = x[~np.isnan(x)] - np.nanmean(x)
    share = 1 / (1 + np.exp(-np.linspace(-20, 25, 900)))
    theta = (share / -d.min() - (1 - share) / d.max())[:, None]
    w = np.log1p(theta * d) / theta
    w -= w.min(axis=1, keepdims=True)
    scale = w.mean(axis=1, keepdims=True) / 2
    for _ in range(12):
        weight = np.exp(-w / scale)
        weight /= weight.sum(axis=1, keepdims=True)
        mean = np.sum(weight * w, axis=1, keepdims=True)
        variance = np.sum(weight * (w - mean) ** 2, axis=1, keepdims=True)
        scale -= (scale - w.mean(axis=1, keepdims=True) + mean) / (1 + variance / scale**2)
    each = -np.log(scale * np.exp(-w / scale).mean(axis=1, keepdims=True)) - w / scale - np.log1p(theta * d)
    profile, shape = each.sum(axis=1), (theta * scale)[1:-1, 0]
    return shape[(profile[1:-1] > np.maximum(profile[:-2], profile[2:]) + 1e-9) & (shape > -1)]


def audit(x: np.ndarray) -> dict[str, int]:
    with warnings.catch_warnings(action="ignore", category=jaxev.FitWarning):
        fit, penalised = jaxev.fit(x), jaxev.fit(x, method="gml")
    ok = np.asarray(fit.converged)
    return {
        "converged, but not a local maximum": int(np.sum(~is_local_maximum(x[ok], np.asarray(fit.params)[:, ok]))),
        "reported to have no maximum": int(np.sum(~ok)),
        "of those, with a maximum that a full scan finds": sum(len(interior_maxima(v)) > 0 for v in x[~ok]),
        "gml not converged": int(np.sum(~np.asarray(penalised.converged))),
    }


def run() -> list[Row]:
    return [row(name, str(count)) for name, count in audit(samples(100_000)).items()]
