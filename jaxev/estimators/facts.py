"""What the layers above inference may know of a fit beyond its public attributes."""

from typing import NamedTuple

from jaxev.distributions import Law
from jaxev.estimators import asking
from jaxev.estimators.result import Fit
from jaxev.models.covariates import SplineTerm
from jaxev.models.observations import Observations


class Facts(NamedTuple):
    data: Observations
    n_rows: int
    has_covariates: bool
    splines: tuple[SplineTerm, ...]
    at_means: bool  # it has covariates, and nobody has said for which values results are wanted
    zeros: bool  # they are a share of their own
    law: type[Law]
    residual_law: type[Law]
    has_likelihood: bool
    is_plain: bool  # maximum likelihood with no penalty
    has_prior: bool  # a penalty, given or chosen
    remedy: str  # for a sample with no maximum


def facts(fit: Fit) -> Facts:
    model, varies = fit._model, bool(fit._model.covariates)
    return Facts(
        data=model.data,
        n_rows=model.data._length(),
        has_covariates=varies,
        splines=model.form.smooths,
        at_means=varies and not fit._placed,
        zeros=model.form.zeros,
        law=model.form.law,
        residual_law=model.residual_law,
        has_likelihood=fit._has_likelihood(),
        is_plain=fit._is_plain(),
        has_prior=asking.has_prior(fit),
        remedy=asking.remedy(fit),
    )
