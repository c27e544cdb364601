"""Data, family and covariates together, and the standardised likelihood of one sample."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxev.distributions import FAMILIES, Distribution, Law, Params
from jaxev.distributions.gpd import Excess
from jaxev.models import covariates as covariates_
from jaxev.models.censored import Censored
from jaxev.models.covariates import Layout, SplineTerm
from jaxev.models.inputs import Axis, axes_of, by_time, is_record, is_xarray, record_axes, time_axes
from jaxev.models.observations import Observations, Row, Values
from jaxev.models.peaks import Peaks
from jaxev.models.status import Status, first_that_holds
from jaxev.models.weighting import Weighting
from jaxev.models.zeros import Zeros
from jaxev.numerics import taylor
from jaxev.numerics.batching import lengthened
from jaxev.numerics.taylor import Taylor
from jaxev.numerics.tree import Node, is_traced, namespace, static
from jaxev.wording import either, listed, option


class Form(Node):
    """What kind of model it is. It has no arrays."""

    family: type[Distribution] = static()
    minima: bool = static()
    has_rate: bool = static()  # Pareto excesses of a threshold, whose coefficients include a log rate
    layout: Layout = static()
    zeros: bool = static(default=False)  # they are a share of their own
    smooths: tuple[SplineTerm, ...] = static(default=())
    per_year: float = static(default=1.0)  # how many blocks

    def of_a_block(self, p: Any) -> Any:
        """The chance that a block passes a level which a year passes with chance p."""
        return p if self.per_year == 1 else _of_any(p, 1 / self.per_year)

    def of_a_year(self, p: Any) -> Any:
        return p if self.per_year == 1 else _of_any(p, self.per_year)

    def wiggles(self) -> np.ndarray:
        """Which coefficients each spline penalises, (m, p)."""
        own = np.zeros((len(self.smooths), self.layout.n_slopes + 3), bool)
        for row, smooth in zip(own, self.smooths, strict=True):
            row[self.layout.slopes(Params._fields.index(smooth.parameter))][smooth.first : smooth.stop] = True
        return own

    def wiggly(self) -> np.ndarray:
        """Which slopes any spline penalises."""
        return np.asarray(self.wiggles().any(axis=0))[:-3]

    def straightened(self) -> tuple[Self, np.ndarray]:
        """With a line for each spline, and the positions of the slopes that are left."""
        kept = ~self.wiggly()
        names = (itertools.compress(own, kept[self.layout.slopes(i)]) for i, own in enumerate(self.layout))
        return self._replace(layout=Layout(*map(tuple, names)), smooths=()), np.flatnonzero(kept)

    @property
    def law(self) -> type[Law]:
        return self.family._law

    def linear(self) -> Self:
        """That of the values which the law describes: no zeros, and logarithms if it is theirs."""
        return self._replace(family=self.law.of_logs or self.family, zeros=False)

    @property
    def at_minimum(self) -> bool:
        """Whether the likelihood rises with the location up to the lowest value, as the three-parameter Pareto's."""
        return self.law.of_excesses and not self.has_rate

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*Params._fields, "rate") if self.has_rate else Params._fields

    @property
    def given(self) -> set[str]:
        """The parameters that the family or the data settle, and no method estimates."""
        return ({"loc"} if self.has_rate else set()) | (set() if self.law.has_shape else {"shape"})

    @property
    def first(self) -> str:
        """The parameter of the first linear predictor."""
        return "rate" if self.has_rate else "loc"

    @property
    def in_data_units(self) -> np.ndarray:
        """Which coefficients are those of a location."""
        return (self.layout.owner() == 0) & (not self.has_rate)

    def counts(self, data: Observations) -> Array:
        """How many observations each row of the likelihood holds. In a point process every time observed is one."""
        return data._present() if isinstance(data, Peaks) and not self.has_rate else data._weights()

    @property
    def sign(self) -> int:
        return -1 if self.minima else 1


def _of_any(p: Any, count: float) -> Any:
    xp, sure = namespace(p), p >= 1
    return xp.where(sure, 1, -xp.expm1(count * xp.log1p(-xp.where(sure, 0, p))))


class Likelihood(Node):
    """One sample's likelihood, free of the user's units.

    The data are maxima that span [0, 1], the covariates have mean 0 and variance 1, and a `point` holds the
    coefficients in these units, in the order of `Layout`. Any logarithms have been taken, and any zeros set apart.
    """

    form: Form
    data: Observations
    design: Array  # (n, slopes)
    weighting: Weighting
    origin: Array
    unit: Array  # negative for minima
    center: Array  # (slopes,)
    spread: Array  # (slopes,)
    n_obs: Array
    n_dropped: Array
    status: Array
    zeros: Zeros | None

    def rows(self, point: Array) -> Row:
        """A parameter with no covariates stays a scalar."""
        layout, row = self.form.layout, list(point[-3:])
        for i, names in enumerate(layout):
            if names:
                row[i] += jnp.sum(self.design[:, layout.slopes(i)] * point[None, layout.slopes(i)], axis=1)
        return Row(*row)

    def row_nll(self, point: Array) -> Array:
        """Each row's weighted negative log-likelihood, without the term for a rate."""
        return self.weighting.times(self.data._nll(self.form.law, self.rows(point)))

    def roughness(self) -> Array:
        """Each spline's penalty on the square of each coefficient, (m, p), with 1 for its smoothest wiggle."""
        own, spread = self.form.wiggles(), jnp.pad(self.spread, (0, 3), constant_values=1)[None]
        return jnp.where(own, (jnp.max(own * spread, axis=1, keepdims=True) / spread) ** 2, 0)

    def size(self) -> Array:
        """The weighted number of observations."""
        if self.weighting.weights is None:
            return self.n_obs.astype(self.unit.dtype)
        return jnp.sum(self.weighting.times(self.data._weights()))

    def rate_nll(self, point: Array) -> Array | float:
        """Weights do not change the rate. Their mean says how much its own term counts."""
        if not (self.form.has_rate and isinstance(self.data, Peaks)):
            return 0.0
        return self.data._rate_nll(point[-3]) * (self.size() / jnp.maximum(self.n_obs, 1))

    def log_rate(self) -> Array:
        """Of the peaks seen in a year."""
        assert isinstance(self.data, Peaks)
        return jnp.log(jnp.maximum(self.n_obs, 1) / self.data.years)

    def point_of(self, loc: Array, scale: Array, shape: Array) -> Array:
        """The last three coefficients, with any rate at its estimate."""
        return jnp.stack([self.log_rate() if self.form.has_rate else loc, jnp.log(scale), shape])

    def status_after(self, checks: dict[Status, Any], otherwise: Status | Array = Status.CONVERGED) -> Array:
        """What is wrong with the data, or else the first of a method's checks that holds."""
        return jnp.where(self.status == 0, first_that_holds(checks, otherwise), self.status)

    def nll(self, point: Array) -> Array:
        return jnp.sum(self.row_nll(point)) + self.rate_nll(point)

    def expand(self, point: Array) -> Taylor:
        """`nll` with its gradient and Hessian."""
        layout, terms = self.form.layout, self.data._partials(self.form.law, self.rows(point))
        terms = {key: self.weighting.times(term) for key, term in terms.items()}
        if not layout.n_slopes:
            total = taylor.total(terms)
        elif layout.n_slopes <= 2:
            total = taylor.total(taylor.linear_partials(terms, layout.owner(), [*self.design.T, 1, 1, 1]))
        else:
            blocks = [np.flatnonzero(layout.owner() == i) for i in range(3)]
            design = jnp.pad(self.design, ((0, 0), (0, 3)), constant_values=1)
            value, gradient, hessian = taylor.linear_total(terms, [design[:, block] for block in blocks])
            order = np.argsort(np.concatenate(blocks))
            total = Taylor(value, gradient[order], hessian[order][:, order])
        return taylor.add(total, taylor.expand(self.rate_nll, point)) if self.form.has_rate else total  # type: ignore[arg-type]

    def conversion(self) -> tuple[Array, Array]:
        """(shift, stretch), such that shift + stretch * point are the coefficients in the user's units."""
        zero, one = jnp.zeros_like(self.unit), jnp.ones_like(self.unit)
        first_shift, first_stretch = (zero, one) if self.form.has_rate else (self.origin, self.unit)
        shift = jnp.concatenate(
            [jnp.zeros_like(self.center), jnp.stack([first_shift, jnp.log(jnp.abs(self.unit)), zero])]
        )
        stretch = jnp.where(self.form.layout.owner() == 0, first_stretch, one)
        return shift, stretch / jnp.pad(self.spread, (0, 3), constant_values=1)

    def standardize(self, user_point: Array) -> Array:
        shift, stretch = self.conversion()
        return (user_point - shift) / stretch

    def user_params(self, point: Array) -> Params:
        """At the covariates' means."""
        loc = self.origin + self.unit * (0 if self.form.has_rate else point[-3])
        return Params(loc, jnp.abs(self.unit) * jnp.exp(point[-2]), point[-1])

    def user_log_likelihood(self, nll: Array) -> Array:
        """From a sum of `row_nll`: each density, but no probability, carries the unit."""
        densities = self.weighting.times(self.data._densities())
        total = -nll - jnp.sum(densities) * jnp.log(jnp.abs(self.unit))
        if self.form.law.of_logs:
            logs = self.origin + self.unit * jnp.nan_to_num(self.data._exact())
            total -= jnp.sum(densities * (math.log(10) * logs + math.log(math.log(10))))
        return total if self.zeros is None else total + self.zeros.log_likelihood()


class Model(Node):
    """What the user asked to have fitted, in their units and with any batch axes."""

    form: Form
    data: Observations
    covariates: dict[str, Any]  # each (..., n, k)
    weighting: Weighting = Weighting()

    @classmethod
    def build(
        cls,
        x: Any,
        family: Any,
        covariates: Mapping[str, Any] | None,
        minima: bool,
        weights: Any = None,
        groups: Any = None,
        zeros: bool = False,
        smooths: tuple[SplineTerm, ...] = (),
        per_year: float | None = None,
    ) -> Self:
        if not (isinstance(family, type) and issubclass(family, Distribution)):
            if not isinstance(family, str) or family not in FAMILIES:
                raise ValueError(f"unknown family {family!r}; choose one of {', '.join(FAMILIES)}")
            family = FAMILIES[family]
        data, law, per_year = observations(x, any_blocks=True), family._law, _blocks_per_year(x, per_year)
        data = data._replace(notes=()) if isinstance(data, Peaks) else data
        if not data._suits(law):
            what = "values over a threshold" if isinstance(data, Peaks) else "block maxima"
            raise ValueError(f"{type(data).__name__} data are {what}; use the family {families_that(data._suits)}")
        layout, columns = covariates_.gather(covariates, data._length(), data._axes)
        form = Form(family, bool(minima), isinstance(data, Peaks) and law.of_excesses, layout, bool(zeros), smooths)
        model = cls(
            form._replace(per_year=per_year),
            data,
            columns,
            Weighting.gather(weights, groups, data._length(), data._axes),
        )
        model._check()
        return model

    def _check(self) -> None:
        form, data = self.form, self.data
        if isinstance(data, Peaks) and form.minima != data.minima:
            raise ValueError(
                "these are troughs under a threshold; pass minima=True"
                if data.minima
                else "these Peaks are values above a threshold; for troughs, take or build them with minima=True too"
            )
        if isinstance(data, Peaks) and form.per_year != 1:
            raise ValueError("Peaks have no blocks, and count their own years; leave out blocks_per_year")
        if form.zeros and not isinstance(data, Values):
            what = "censored or historical values" if isinstance(data, Censored) else type(data).__name__
            raise ValueError(
                f"{option('zeros', True)} is for one exact value a year, and not for {what}; for floods,"
                f" {either('bulletin17c', '--method b17c')} takes zeros together with history and censoring"
            )
        if form.zeros and self.weighting.groups is not None:
            raise ValueError("the share of zeros has no sandwich error; leave out groups, or make the zeros NaN")
        if form.smooths and self.weighting.groups is not None:
            raise ValueError(
                "the smoothness of s() is chosen for independent rows; with groups, give a fixed curve such as"
                " bs(year, df=4)"
            )
        if form.law.of_excesses and form.layout.loc:
            raise ValueError("the Pareto's location cannot have covariates; put them on the scale, or use family gev")
        if not form.law.has_shape and form.layout.shape:
            raise ValueError("the Gumbel's shape is 0 and cannot have covariates; use the family gev")
        if not self.covariates and self.weighting.groups is None:
            return
        point_process = isinstance(data, Peaks) and not form.has_rate and not is_traced(data)
        if point_process and np.all(np.asarray(data._passed()) | np.isnan(data._values())):  # type: ignore[attr-defined]
            raise ValueError(
                "a point process with covariates or groups needs their values at all times, and not only at the peaks; "
                + either("give Peaks the whole series, or use the family gpd", "use --family gpd, and --scale")
            )
        name, ndim = next(iter(data._ROWS.items()))
        rows = getattr(data, name)
        present = np.ones(data._length(), bool)
        if not is_traced(rows):
            present = np.any(~np.isnan(rows), axis=tuple(a for a in range(rows.ndim) if a != rows.ndim - ndim))
        wiggly = form.wiggly()  # their penalty tells those apart
        columns = {
            name: x[..., ~wiggly[form.layout.slopes(Params._fields.index(name))]] if form.smooths else x
            for name, x in self.covariates.items()
        }
        covariates_.name_collinear(form.straightened()[0].layout, columns, present)

    def _event_ndims(self) -> Self:
        covariates, weighting = dict.fromkeys(self.covariates, 2), self.weighting._event_ndims()
        return self._replace(data=self.data._event_ndims(), covariates=covariates, weighting=weighting)

    def on_rows(self, change: Callable[[Any, int], Any]) -> Self:
        """`change` gets each array that runs along the rows, and how many axes it has in one sample."""
        covariates = {name: change(x, 2) for name, x in self.covariates.items()}
        return self._replace(
            data=self.data._on_rows(change), covariates=covariates, weighting=self.weighting.on_rows(change)
        )

    def padded(self, n: int) -> Self:
        """With missing rows added to make `n`."""
        return self.on_rows(lambda a, ndim: lengthened(a, a.ndim - ndim, n)) if n != self.data._length() else self

    def peak_positions(self) -> np.ndarray | None:
        """Where the peaks of a long series are, (..., most peaks), if the rows between them can be dropped."""
        data = self.data
        if not isinstance(data, Peaks) or self.covariates or self.weighting or namespace(data) is not np:
            return None
        other = ~data._passed()
        return np.argsort(other, axis=-1, kind="stable")[..., : np.max(np.sum(~other, axis=-1), initial=0)]

    def compact(self) -> Self:
        """An aligned model without the rows that do not matter."""
        if (index := self.peak_positions()) is None:
            return self
        return self._replace(data=self.data._on_rows(lambda a, ndim: np.take_along_axis(a, index, axis=-1)))

    @property
    def residual_law(self) -> type[Law]:
        return Excess if isinstance(self.data, Peaks) else self.form.law

    def design(self) -> Array:
        """One sample's covariates side by side, (n, slopes)."""
        columns = [self.covariates[name] for name in Params._fields if name in self.covariates]
        return jnp.concatenate(columns, axis=1) if columns else jnp.zeros((self.data._length(), 0))

    def complete(self) -> Observations:
        """One sample's data without the rows that lack a covariate, a weight or a group."""
        if not self.covariates and not self.weighting:
            return self.data
        dropped = jnp.isnan(self.design()).any(axis=1) | self.weighting.absent()
        if self.form.has_rate and isinstance(self.data, Peaks):  # the rate has no covariates, and keeps its value
            return self.data._shortened(dropped, self.data._weights())
        return self.data._without(dropped)

    def exact(self) -> Array:
        """One sample's extreme in each row, NaN where that is not known exactly, or is a zero set apart."""
        sign = self.form.sign
        x = sign * self.data._standardized(0.0, sign)._exact()
        return jnp.where(x == 0, jnp.nan, x) if self.form.zeros else x

    def _for_the_law(self, data: Observations) -> tuple[Observations, Zeros | None, dict[Status, Array]]:
        """The data as the law describes them, any zeros that were set apart, and what can be wrong with the signs."""
        if not (self.form.zeros or self.form.law.of_logs):
            return data, None, {}
        x = data._highest()
        checks = {Status.NEGATIVE_VALUES: jnp.any((x < 0) & jnp.isfinite(x))}
        if self.form.zeros:
            return data._without(x == 0)._on_levels(self.form.law.linear), Zeros.of(x, self.weighting), checks
        return data._on_levels(self.form.law.linear), None, checks | {Status.ZERO_VALUES: jnp.any(x == 0)}

    def likelihood(self) -> Likelihood:
        """Of one sample."""
        complete, design, (straight, lines) = self.complete(), self.design(), self.form.straightened()
        layout = straight.layout
        data, zeros, signs = self._for_the_law(complete)
        # The estimates do not depend on the origin and the unit, so these need no derivative.
        constant = lax.stop_gradient(data)
        low, high = (constant._standardized(0.0, -1.0) if self.form.minima else constant)._range()
        n_obs = data._count()
        center = spread = jnp.zeros((0,), design.dtype)
        independent, used = jnp.bool_(True), self.form.counts(data) > 0
        if self.covariates:
            center, spread, design = _standardize(design, used[:, None])
            of_lines = design[:, lines] if self.form.smooths else design
            for name in self.covariates:
                independent &= covariates_.independent(of_lines[:, layout.slopes(Params._fields.index(name))])
        checks = {
            Status.INVALID_DATA: self.data._is_invalid() | self.weighting.is_invalid(),
            **signs,
            Status.INFINITE_VALUES: (low == -jnp.inf) | (high == jnp.inf),
            **({} if zeros is None else {Status.MOSTLY_ZEROS: (zeros.n > n_obs) & (n_obs < 3 + layout.n_slopes)}),
            Status.NO_DATA: n_obs == 0,
            Status.TOO_FEW_VALUES: n_obs < 3 + layout.n_slopes,
            Status.NO_SPREAD: ~(high - low > 8 * jnp.finfo(low.dtype).eps * jnp.abs(high)),
            Status.COLLINEAR_COVARIATES: ~independent,
            Status.TOO_FEW_GROUPS: self.weighting.has_one_group(used),
        }
        status = first_that_holds(checks)
        origin = self.form.sign * jnp.where(status == 0, low, 0)
        unit = self.form.sign * jnp.where(status == 0, high - low, 1)
        dropped, data = self.data._count() - complete._count(), data._standardized(origin, unit)
        return Likelihood(
            self.form, data, design, self.weighting, origin, unit, center, spread, n_obs, dropped, status, zeros
        )


def families_that(suits: Callable[[type[Law]], bool]) -> str:
    return " or ".join(name for name, family in FAMILIES.items() if suits(family._law))


def _standardize(design: Array, used: Array) -> tuple[Array, Array, Array]:
    count = jnp.maximum(jnp.sum(used), 1)
    center = jnp.sum(jnp.where(used, design, 0), axis=0) / count
    centred = jnp.where(used, design - center[None, :], 0)
    spread = lax.stop_gradient(jnp.sqrt(jnp.sum(centred**2, axis=0) / count))
    varies = spread > 64 * jnp.finfo(design.dtype).eps * jnp.abs(center)
    spread = jnp.where(varies, spread, 1)
    return center, spread, centred * jnp.where(varies, 1 / spread, 0)[None, :]


def _blocks_per_year(x: Any, given: Any) -> float:
    own = x.blocks_per_year if is_record(x) else 1.0
    if given is None:
        return own
    if not (isinstance(given, int | float | np.number) and 0 < given < np.inf):
        raise ValueError("blocks_per_year must be one positive number, such as 12 for monthly maxima")
    if own not in (1, given):
        raise ValueError(f"this record has {own:.6g} blocks a year; leave out blocks_per_year")
    return float(given)


def observations(x: Any, any_blocks: bool = False) -> Observations:
    """Any data that `fit` takes. A caller that counts in years alone gets no record of other blocks."""
    if is_record(x):
        if not any_blocks:
            x._require_annual()
        return _of_record(x)
    if isinstance(x, Observations):
        return x
    if is_xarray(x) and isinstance(x, Mapping):
        raise ValueError(f"a Dataset has several variables; pass one of them: {listed(x)}")
    values, axes = by_time(x, "the data")
    if hasattr(x, "columns") and not time_axes(x, axes_of(x)):
        raise ValueError(
            "a data frame with no dates or years as its index is ambiguous, since observations belong on the last axis;"
            " if a column has the years, use frame.set_index with it; or else pass one column, or frame.to_numpy().T"
            " for one sample a column, or use fit_formula"
        )
    if values.ndim == 0:
        raise ValueError("the data must have observations on a last axis, and this is a single number")
    return Values(values)._replace(_axes=axes)


def _of_record(record: Any) -> Observations:
    data = observations(record.observations())
    *stations, (name, rows) = record_axes(record)
    widths = [(0, 0)] * len(stations) + [(0, data._length() - rows.size)]  # a historical period has no one year
    keys = {level: np.pad(key, widths, constant_values=np.nan) for level, key in rows.keys.items()}
    return data._replace(_axes=(*stations, Axis(name, replace(rows, size=data._length(), keys=keys))))
