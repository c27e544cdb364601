"""Fits in words."""

from typing import Any

import numpy as np

from jaxev.distributions import Params
from jaxev.estimators.presets import name_of


def describe(what: str, result: Any, rows: list[tuple[str, Any, Any]]) -> list[str]:
    """The lines that every result starts with. A row has a name, the estimates and, for one sample, the error."""
    status = np.asarray(result.status)
    ok = status == 0
    size = f"{status.size} samples, {ok.sum()} converged" if status.ndim else f"{result.n_obs} values"
    lines = [f"{what}: {size}", *filter(None, [result._failures(status)])]
    if ok.any() and status.ndim:
        spread = [(name, *np.quantile(np.asarray(a)[ok], [0.05, 0.5, 0.95])) for name, a, _ in rows]
        lines += _columns(["5%", "median", "95%"], spread)
    elif ok.any():
        lines += _columns(["estimate", "se" if result._model.weighting.groups is None else "sandwich se"], rows)
    return lines


def summary(fit: Any) -> str:
    """Of a `Fit`."""
    what = f"{fit._model.form.family.__name__} fit{' of minima' if fit.minima else ''} by {name_of(fit.method)}"
    rows = [(name, a, None) for name, a in fit.params._asdict().items()] if fit.status.ndim else _rows(fit)
    lines = describe(what, fit, rows)
    if (ok := np.asarray(fit.status) == 0).any() and fit.smooths:
        counts = {name: own.effective_parameters for name, own in fit.smooths.items()} | {
            "all": fit.effective_parameters
        }
        each = ", ".join(f"{name} {np.median(np.asarray(count)[ok]):.2f}" for name, count in counts.items())
        lines.append(f"{'Median effective' if ok.ndim else 'Effective'} parameters: {each}")
    if dropped := int(np.asarray(fit.n_dropped).sum()):
        lacking = "covariate, group or weight" if fit._model.weighting else "covariate"
        lines.append(f"{dropped} values were left out for a missing {lacking}")
    if outside := int(np.asarray(fit.n_outside_support).sum()):
        lines.append(f"{outside} values lie outside the fitted support: the fit calls them impossible")
    return "\n".join(lines)


def _columns(header: list[str], rows: list[tuple[Any, ...]]) -> list[str]:
    width = max(len(row[0]) for row in rows)
    cells = [["", *header], *([row[0], *("-" if np.isnan(a) else f"{a:.5g}" for a in row[1:])] for row in rows)]
    return [row[0].ljust(width) + "".join(cell.rjust(12) for cell in row[1:]) for row in cells]


def wiggles_of(fit: Any, parameter: str) -> set[int]:
    """Where its `coefficients` are those of a spline's wiggles, which mean nothing one by one."""
    terms = [term for term in fit._model.form.smooths if term.parameter == parameter]
    return {1 + i for term in terms for i in range(term.first, term.stop)}


def _rows(fit: Any) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for name, estimate, se in zip(Params._fields, fit.params, fit.se, strict=True):
        labels = fit.coefficient_names[name]
        if len(labels) == 1 or fit._placed:
            rows.append((name, estimate, se))
        else:
            terms = zip(labels, fit.coefficients[name], fit.coefficient_se[name], strict=True)
            title, wiggles = "log scale" if name == "scale" else name, wiggles_of(fit, name)
            rows += [(f"{title}: {label}", *numbers) for i, (label, *numbers) in enumerate(terms) if i not in wiggles]
    if (zeros := fit._estimate.zeros) is not None:
        rows.append(("zero share", zeros.share, np.sqrt(zeros.variance())))
    return rows + [(name, getattr(fit, name), np.nan) for name in fit._model.form.parameters[3:]]
