"""`interval` and `profile`: check the call, choose the kind, and run it over the batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from jaxev.estimators.estimate import Target
from jaxev.estimators.fitting import warn_of_failures
from jaxev.estimators.mle import MLE
from jaxev.estimators.result import Fit
from jaxev.inference import bayes
from jaxev.inference.constrained import Constrained
from jaxev.inference.question import (
    Question,
    Sample,
    for_each_target,
    has_likelihood,
    held_parameters,
    is_plain_likelihood,
    map_fit,
    shared,
)
from jaxev.inference.resampling import bootstrap_limits, is_parametric
from jaxev.inference.walk import walk
from jaxev.models import Censored, Peaks
from jaxev.models.status import Status
from jaxev.numerics.batching import broadcast_map
from jaxev.numerics.seeds import Seeds
from jaxev.numerics.tree import MOST_DRAWS, Node, as_float, is_traced, require, static, whole_number
from jaxev.wording import option, warn

KINDS = ("auto", "wald", "profile", "rstar", "bootstrap", "bayes")


class Interval(Node):
    """Limits for a parameter or for return levels, shaped as the batch and then the return periods.

    An end that the data do not bound is infinite. Without an interval the limits are NaN, and `status` is the fit's
    or `NO_INTERVAL`. `se` is the delta method's, or the standard deviation of the resamples or the draws. `n_failed`
    counts failed refits or divergent steps. `kind` says which kind it is.

    >>> jaxev.interval(jaxev.fit(jaxev.example("portpirie")), return_period=100).kind
    'rstar'
    """

    estimate: Array
    lower: Array
    upper: Array
    se: Array
    status: Array
    n_failed: Array
    kind: str = static()


class Profile(NamedTuple):
    """Values of the target, and twice the fall of the penalised log-likelihood when it is held at each."""

    values: Array
    deviance: Array


def interval(
    fit: Fit,
    parameter: str | tuple[str, int | str] | None = None,
    kind: str = "auto",
    level: Any = 0.95,
    key: Any = None,
    *,
    return_period: Any = None,
    annual_maximum: bool = False,
    fixed_rate: bool = False,
    resamples: int = 1000,
    parametric: bool | None = None,
    bca: bool = False,
) -> Interval:
    """An equal-tailed interval for a parameter, a coefficient or return levels. See `Interval` for the shapes.

    Args:
        parameter: "loc", "scale", "shape" or "rate"; or a coefficient, as ("loc", 1) or ("loc", "year").
        kind: "wald", "profile", "rstar", "bootstrap" or "bayes". "auto" takes "rstar" where it applies, then
            "profile", then "bootstrap".
        key: a JAX key, for "bootstrap" and "bayes".
        return_period: years, of any shape, in place of a parameter. `annual_maximum` is as for `Fit.return_level`.
        fixed_rate: for Pareto excesses, leave out the uncertainty of the yearly rate.
        resamples, parametric: as for `bootstrap`. For "bayes", `resamples` is the number of draws in each chain.
        bca: correct the bootstrap's percentiles for bias and skewness.

    >>> limits = jaxev.interval(jaxev.fit(jaxev.example("portpirie")), return_period=100, kind="profile")
    >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
    (4.49, 5.26)
    """
    question = Question(fit, parameter, return_period, annual_maximum)
    result = interval_quietly(question, kind, level, key, fixed_rate, resamples, parametric, bca)
    if not is_traced(result):
        status = np.asarray(result.status)  # the fit has already warned of its own failures
        warn_of_failures(np.where(status == Status.NO_INTERVAL, status, 0))
        worst = np.max(np.asarray(result.n_failed), initial=0, where=status == 0)
        if result.kind == "bootstrap" and worst > resamples / 10:
            message = f"up to {worst} of {resamples} refits failed and were left out, which can bias the interval"
            warn(f"{message}; {'lmom' if fit.minima else 'lmom, or a penalised method such as gml,'} rarely fails")
    return result


def interval_quietly(
    question: Question,
    kind: str = "auto",
    level: Any = 0.95,
    key: Any = None,
    fixed_rate: bool = False,
    resamples: int = 1000,
    parametric: bool | None = None,
    bca: bool = False,
) -> Interval:
    """`interval` without its warnings, for callers that report the statuses themselves."""
    fit, level = question.fit, as_float(level, "level")
    require(lambda p: (p.ndim == 0) & (p > 0) & (p < 1), level, "level must be one number in (0, 1), such as 0.95")
    _check_rate(question, fixed_rate)
    kind, resamples = choose_kind(question, kind), whole_number(resamples, "resamples", 10, MOST_DRAWS)
    if kind == "wald":
        arguments = shared(fit, (question.target, level))
        result = broadcast_map(_wald, (fit._estimate, *arguments, _Rate(fixed_rate)), fit.status.shape)
        return question.restore(result)
    seeds = Seeds.of(key, fit.status.shape, f"the {kind} interval") if kind in ("bootstrap", "bayes") else None
    options, fits = {
        "bootstrap": ((resamples, is_parametric(fit, parametric), bool(bca)), resamples * fit._method._cost()),
        "bayes": ((bayes.CHAINS, resamples, bayes.WARMUP), 8 * bayes.CHAINS),
    }.get(kind, ((), 1))

    def run(targets: Target) -> Interval:
        arguments, what = shared(fit, (targets, level)), f"a {kind} interval"
        return map_fit(
            _limits, fit, *arguments, seeds, options=(kind, options), fits=fits, fixed_rate=fixed_rate, what=what
        )

    if seeds is not None or question.count < 2 or is_traced((fit, question.target)):
        return question.restore(run(question.target))
    # One period at a time, so that any number of them share a program.
    parts = [run(jax.tree.map(lambda a, i=i: a[i : i + 1], question.target)) for i in range(question.count)]
    return question.restore(jax.tree.map(lambda *a: jnp.concatenate(a, axis=-1), *parts))


def choose_kind(question: Question, kind: str) -> str:
    if kind not in KINDS:
        raise ValueError(f"unknown kind of interval {kind!r}; choose one of {', '.join(KINDS)}")
    fit = question.fit
    if question.target.kind == "loc" and fit.family == "gpd" and has_likelihood(fit):
        raise ValueError('the Pareto location by likelihood is the sample minimum, and has no interval; fit by "pwm"')
    if kind != "auto":
        if reason := _unsuitable(question, kind):
            suitable = option("kind", choose_kind(question, "auto"), flag="interval")
            raise ValueError(f"a {kind} interval {reason}; use {suitable}")
        return kind
    # A penalty chosen from the data is itself uncertain, which only the bootstrap sees.
    candidates = ("rstar", "profile") if isinstance(fit._method, MLE) else ()
    return next((kind for kind in candidates if not _unsuitable(question, kind)), "bootstrap")


def _unsuitable(question: Question, kind: str) -> str | None:
    fit, target = question.fit, question.target
    form, data, held = fit._model.form, fit._model.data, held_parameters(fit)
    at_minimum = form.family == "gpd" and "loc" not in held
    if kind == "bootstrap":
        return None
    if not has_likelihood(fit):
        return "needs a likelihood method, such as mle or gml"
    if kind in ("profile", "rstar") and target.is_level and "scale" in held and (at_minimum or "loc" in held):
        return "for a level needs the location or the scale to be free"
    if kind == "rstar" and not is_plain_likelihood(fit):
        return "needs maximum likelihood with no penalty"
    if kind == "rstar" and (
        at_minimum or isinstance(data, Censored) or (isinstance(data, Peaks) and not form.has_rate)
    ):
        return "is not defined for censored data, the point process or the three-parameter Pareto"
    return None


def _check_rate(question: Question, fixed_rate: bool) -> None:
    if fixed_rate and (not question.fit._model.form.has_rate or question.target.kind == "rate"):
        raise ValueError('fixed_rate is for the levels and the other parameters of Peaks fitted with the family "gpd"')


class _Rate(Node):
    fixed: bool = static()


def _delta_se(fitted: Any, targets: Target, fixed_rate: bool) -> Array:
    if fixed_rate:  # the rate is independent of the other coefficients
        fitted = fitted._replace(cov=fitted.cov.at[-3, -3].set(0))
    return for_each_target(lambda target: target.se(fitted), targets)


def _assemble(kind: str, fitted: Any, targets: Target, limits: Array, se: Array, n_failed: Any) -> Interval:
    estimate = for_each_target(lambda target: target.value(fitted), targets)
    missing = jnp.isnan(limits).any(axis=1) | jnp.isnan(estimate)
    status = jnp.where(missing & (fitted.status == 0), int(Status.NO_INTERVAL), fitted.status)
    lower, upper = (jnp.where(status == 0, end, jnp.nan) for end in (limits.min(axis=1), limits.max(axis=1)))
    n_failed = jnp.where(fitted.status == 0, jnp.broadcast_to(n_failed, status.shape), 0).astype(jnp.int32)
    return Interval(estimate, lower, upper, jnp.where(fitted.status == 0, se, jnp.nan), status, n_failed, kind)


def _wald(fitted: Any, targets: Target, level: Array, rate: _Rate) -> Interval:
    se, z = _delta_se(fitted, targets, rate.fixed), ndtri((1 + level) / 2)
    estimate = for_each_target(lambda target: target.value(fitted), targets)
    return _assemble("wald", fitted, targets, jnp.stack([estimate - z * se, estimate + z * se], axis=1), se, 0)


def _limits(sample: Sample, targets: Target, level: Array, seeds: Any, kind: str, options: Any) -> Interval:
    if kind in ("bootstrap", "bayes"):
        random_limits = bootstrap_limits if kind == "bootstrap" else bayes.credible_limits
        found = random_limits(sample, targets._replace(extrapolate=True), level, seeds, *options)
        return _assemble(kind, sample.fitted, targets, *found)
    z = ndtri((1 + level) / 2)
    limits = for_each_target(lambda target: _follow(sample, target, jnp.stack([-z, z]), kind).values, targets)
    return _assemble(kind, sample.fitted, targets, limits, _delta_se(sample.fitted, targets, sample.fixed_rate), 0)


def _follow(sample: Sample, target: Target, goals: Array, kind: str) -> Profile:
    """The profile at each goal: a signed root or, for the kind "value", a value of the target."""
    objective, best = sample.objective()
    problem = Constrained.of(objective, sample.fitted, target)

    def one(goal: Array) -> Profile:
        aim = problem.from_user(goal, target) if kind == "value" else goal
        psi, root = walk(problem, best, aim, sample.fitted.status == 0, kind)
        arrived = jnp.isfinite(psi) & ((kind != "value") | jnp.isclose(psi, aim))
        return Profile(goal if kind == "value" else problem.to_user(psi, target), jnp.where(arrived, root**2, jnp.nan))

    return jax.lax.map(one, goals)


def _curve(sample: Sample, targets: Target, goals: Array, kind: str) -> Profile:
    def one(target: Target) -> Profile:
        values, deviance = _follow(sample, target, goals, kind)
        order = jnp.arange(len(goals)) if kind == "value" else jnp.argsort(values)
        return Profile(values[order], deviance[order])

    return for_each_target(one, targets)


def profile(
    fit: Fit,
    parameter: str | tuple[str, int | str] | None = None,
    *,
    return_period: Any = None,
    values: Any = None,
    annual_maximum: bool = False,
    fixed_rate: bool = False,
) -> Profile:
    """The profile likelihood of a parameter or of return levels, named as for `interval`.

    Returns `.values` and `.deviance`, each shaped as the batch, the return periods and then the points. By default
    there are 41 points, out to a deviance of 9 on each side; a 95% interval ends at 3.84. The deviance is NaN at a
    point that the profile does not reach.

    >>> curve = jaxev.profile(jaxev.fit(jaxev.example("portpirie")), "shape", values=[0.0])
    >>> round(float(curve.deviance[0]), 3)
    0.243
    """
    question = Question(fit, parameter, return_period, annual_maximum)
    _check_rate(question, fixed_rate)
    choose_kind(question, "profile")
    goals = as_float(np.linspace(-3, 3, 41) if values is None else values, "values").reshape(-1)
    arguments = shared(fit, (question.target, goals))
    options = ("profile" if values is None else "value",)
    curves = map_fit(_curve, question.fit, *arguments, options=options, fixed_rate=fixed_rate, what="a profile")
    return question.restore(curves)
