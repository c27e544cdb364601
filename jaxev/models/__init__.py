"""What was observed, its covariates, and their likelihoods."""

from jaxev.models.censored import Censored
from jaxev.models.largest import Largest
from jaxev.models.peaks import Peaks

__all__ = ["Censored", "Largest", "Peaks"]

# The modules that other folders may import from.
_SHARED = (
    "codes",
    "covariates",
    "dates",
    "doubts",
    "form",
    "inputs",
    "intake",
    "labels",
    "likelihood",
    "model",
    "observations",
    "own",
    "peaks",
    "status",
    "tabular",
    "weighting",
    "zeros",
)
