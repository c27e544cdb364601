"""What an interval falls short of, in words. The manual's table of coverage has the measurements behind them."""

from jaxev.estimators.facts import facts
from jaxev.estimators.result import Fit
from jaxev.inference.intervals import choose_kind

PRIOR = (
    "A penalised interval keeps its level only on average over shapes drawn from the prior. For a tail that is heavier"
    " or lighter than the prior expects, it can miss the truth far more often."
)
_MISSES = {
    "wald": "a Wald interval for a rare level stops short of the truth several times as often as it should",
    "bootstrap": "a bootstrap interval for a rare level stops short of the truth several times as often as it should",
    "profile": "a profile interval for a rare level can stop short of the truth twice as often as it should",
    "bayes": "a credible interval from a flat prior can lie beyond the truth twice as often as it should",
}


def shortfall(fit: Fit, kind: str) -> str | None:
    """For an interval that is known to cover badly, beyond what `PRIOR` says: how, and what does better."""
    best, known = choose_kind(fit, "auto"), facts(fit)
    if known.splines and kind in ("profile", "bayes"):
        return (
            "Poor coverage: with s() the intervals take the smoothness as known, and from a short record they can miss"
            " two or three times as often as they should."
        )
    if kind in _MISSES and not (known.has_prior and kind in ("profile", "bayes")):
        if known.splines:
            return f"Poor coverage: {_MISSES[kind]}; the profile interval does better."
        better = "the default interval of the method mle" if best in _MISSES else f"the {best} interval"
        return f"Poor coverage: {_MISSES[kind]}; {better} does not."
    if known.has_likelihood and fit._model.form.at_minimum:
        return (
            "Poor coverage: the likelihood takes the Pareto's location as known, so the intervals for levels of 2 years"
            " or less are too short; those of the method lmom are not."
        )
    return None
