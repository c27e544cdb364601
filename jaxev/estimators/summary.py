"""Fits in words."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.distributions import FAMILIES, Params
from jaxev.estimators.presets import name_of
from jaxev.models.status import Status, explain

if TYPE_CHECKING:
    from jaxev.estimators.result import Fit


def failures(status: Any, minima: bool = False) -> str:
    """The causes of failure in an array of statuses, with their counts; empty if there is none."""
    counts = np.bincount(np.ravel(status), minlength=len(Status))
    causes = [cause for cause in Status if cause and counts[cause]]
    if np.ndim(status) == 0:
        return "".join(f"{cause.name}: {explain(cause, minima)}" for cause in causes)
    listed = "; ".join(f"{counts[cause]} {cause.name} ({explain(cause, minima)})" for cause in causes)
    return listed and f"{counts[1:].sum()} of {counts.sum()} samples failed: {listed}"


def summary(fit: "Fit") -> str:
    what = f"{FAMILIES[fit.family].__name__} fit{' of minima' if fit.minima else ''} by {name_of(fit.method)}"
    status = np.asarray(fit.status)
    ok = status == 0
    size = f"{status.size} samples, {ok.sum()} converged" if status.ndim else f"{fit.n_obs} values"
    lines = [f"{what}: {size}", failures(status, fit.minima)]
    if ok.any():
        lines += _batch_table(fit, ok) if status.ndim else _table(fit)
    if dropped := int(np.sum(fit.n_dropped)):
        lines.append(f"{dropped} values were left out for a missing covariate")
    if outside := int(np.sum(fit.n_outside_support)):
        lines.append(f"{outside} values lie outside the fitted support: the fit calls them impossible")
    return "\n".join(filter(None, lines))


def _format(header: list[str], rows: list[tuple[Any, ...]]) -> list[str]:
    width = max(len(row[0]) for row in rows)
    cells = [["", *header], *([row[0], *("-" if np.isnan(a) else f"{a:.5g}" for a in row[1:])] for row in rows)]
    return [row[0].ljust(width) + "".join(cell.rjust(12) for cell in row[1:]) for row in cells]


def _table(fit: "Fit") -> list[str]:
    rows: list[tuple[Any, ...]] = []
    for name, estimate, se in zip(Params._fields, fit.params, fit.se, strict=True):
        labels = fit.coefficient_names[name]
        if len(labels) == 1 or fit._placed:
            rows.append((name, estimate, se))
        else:
            terms = zip(labels, fit.coefficients[name], fit.coefficient_se[name], strict=True)
            rows += [(f"{'log scale' if name == 'scale' else name}: {label}", *numbers) for label, *numbers in terms]
    if fit._model.form.has_rate:
        rows.append(("rate", fit.rate, np.nan))
    return _format(["estimate", "se"], rows)


def _batch_table(fit: "Fit", ok: np.ndarray) -> list[str]:
    rows = [(name, *np.quantile(np.asarray(a)[ok], [0.05, 0.5, 0.95])) for name, a in fit.params._asdict().items()]
    return _format(["5%", "median", "95%"], rows)
