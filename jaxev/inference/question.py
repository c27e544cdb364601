"""What inference is asked about: a fit, one sample of it, and the quantity of interest."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.distributions import Params
from jaxev.estimators.estimate import Estimate, Target
from jaxev.estimators.fitting import map_models
from jaxev.estimators.method import Method
from jaxev.estimators.mle import MLE, penalised
from jaxev.estimators.objective import PenalisedLikelihood
from jaxev.estimators.result import Fit
from jaxev.models.model import Model
from jaxev.numerics.batching import insert_axes, on_host, reshape
from jaxev.numerics.implicit import not_differentiable
from jaxev.numerics.tree import Node, namespace, static


class Sample(Node):
    """One sample of a fit."""

    model: Model
    method: Method
    fitted: Estimate
    fixed_rate: bool = static(default=False)

    def objective(self) -> tuple[PenalisedLikelihood, Array]:
        """The objective that a likelihood method minimised, and its minimum. A chosen penalty is taken as given."""
        likelihood = self.model.likelihood()
        fixed = dict(getattr(self.method, "fixed", {}))
        if self.fixed_rate:
            fixed["rate"] = jnp.exp(likelihood.log_rate())
        objective = penalised(likelihood, getattr(self.method, "penalty", self.fitted.chosen), fixed)
        return objective, objective.pin(likelihood.standardize(self.fitted.point))


@dataclasses.dataclass(frozen=True, repr=False)
class _OnSample:
    """A function of a `Sample` as one of its parts. Its repr names the stored program, so it holds no address."""

    function: Callable[..., Any]
    options: tuple[Any, ...]
    fixed_rate: bool

    def __call__(self, model: Model, method: Method, fitted: Estimate, *arguments: Any) -> Any:
        return self.function(Sample(model, method, fitted, self.fixed_rate), *arguments, *self.options)

    def __repr__(self) -> str:
        return repr((self.function.__module__, self.function.__qualname__, self.options, self.fixed_rate))


def map_fit(
    function: Callable[..., Any],
    fit: Fit,
    *arguments: Any,
    options: tuple[Any, ...] = (),
    fits: int = 1,
    fixed_rate: bool = False,
    what: str | None = None,
) -> Any:
    """`function(Sample, *arguments, *options)` for each sample, which holds about `fits` fits in memory at once.

    The arguments are aligned, and the options static. If `what` names the result, differentiating it is an error.
    """
    everything = (on_host(fit._model).compact(), fit._method, fit._estimate, *arguments)
    everything = not_differentiable(everything, what) if what else everything
    return map_models(_OnSample(function, options, fixed_rate), everything, fit.status.shape, fits)


def shared(fit: Fit, tree: Any) -> Any:
    """Arrays that every sample gets whole."""
    return insert_axes(tree, 0, fit.status.ndim)


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise ValueError(f"this needs the result of jaxev.fit, not a {type(fit).__name__}")


def has_likelihood(fit: Fit) -> bool:
    return isinstance(fit._method, MLE) or fit._estimate.chosen is not None


def is_plain_likelihood(fit: Fit) -> bool:
    return isinstance(fit._method, MLE) and fit._method.penalty is None


def held_parameters(fit: Fit) -> set[str]:
    """Those that were given and not estimated."""
    held = set(getattr(fit._method, "fixed", ()))
    return held | ({"shape"} if fit.family == "gumbel" else set()) | ({"loc"} if fit._model.form.has_rate else set())


class Question:
    """A parameter, a coefficient or some return levels of a fit, as one flat list of targets."""

    def __init__(self, fit: Fit, parameter: Any, return_period: Any, annual_maximum: bool = False) -> None:
        require_fit(fit)
        if (parameter is None) == (return_period is None):
            raise ValueError('name either a parameter, such as "shape", or a return_period, such as 100')
        self.fit, self.shape = fit, ()
        if parameter is None:
            fit._require_placed()
            target = fit._level(return_period, annual_maximum)
            self.shape = target.argument.shape
            self.target = target._replace(argument=target.argument.reshape(-1))
        elif isinstance(parameter, tuple):
            self.target = self._coefficient(parameter)
        else:
            self.target = self._parameter(parameter)
        self.count = int(np.prod(self.shape))

    def _parameter(self, name: Any) -> Target:
        known = (*Params._fields, "rate") if self.fit._model.form.has_rate else Params._fields
        if not isinstance(name, str) or name not in known:
            raise ValueError(
                f'unknown parameter {name!r}; give one of {", ".join(known)}, a coefficient such as ("loc", 1), '
                "or return_period="
            )
        if name in held_parameters(self.fit):
            raise ValueError(f"the {name} was not estimated in this fit, so it has no interval")
        if name in self.fit._model.covariates:
            self.fit._require_placed()
        return Target(name)

    def _coefficient(self, which: tuple[Any, ...]) -> Target:
        names = self.fit.coefficient_names.get(which[0], ()) if len(which) == 2 else ()
        if not names or (which[1] not in names and which[1] not in range(len(names))):
            raise ValueError(f"unknown coefficient {which!r}; give (parameter, term) from {self.fit.coefficient_names}")
        index = names.index(which[1]) if isinstance(which[1], str) else which[1]
        if index:
            start = self.fit._model.form.layout.slopes(Params._fields.index(which[0])).start
            return Target("slope", index=start + index - 1)
        fitted = self.fit._estimate
        self.fit = self.fit._replace(_estimate=fitted._replace(offset=-fitted.center), _placed=True)
        return Target(self._parameter(which[0]).kind.replace("scale", "log scale"))

    def restore(self, tree: Any) -> Any:
        """Results with a flat axis of targets after the batch's, in the shape that the user asked for."""
        rank = self.fit.status.ndim

        def one(a: Any) -> Any:
            return namespace(a).asarray(a).reshape(a.shape[:rank] + self.shape + a.shape[rank + 1 :])

        return jax.tree.map(lambda a: a if self.shape == (self.count,) else one(a), tree)


def for_each_target(function: Callable[[Target], Any], targets: Target) -> Any:
    """Results with a leading axis of targets, of size 1 for a parameter."""
    if targets.is_level and len(targets.argument) != 1:
        return jax.lax.map(function, targets)  # a second vmap would take far longer to compile
    return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: reshape(a, ()), targets)))
