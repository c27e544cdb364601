"""The families, a file for each."""

from jaxev.distributions.distribution import Distribution, Params
from jaxev.distributions.gev import GEV
from jaxev.distributions.gpd import GPD
from jaxev.distributions.gumbel import Gumbel
from jaxev.distributions.law import Law

FAMILIES: dict[str, type[Distribution]] = {family._law.name: family for family in (GEV, Gumbel, GPD)}

__all__ = ["FAMILIES", "GEV", "GPD", "Distribution", "Gumbel", "Law", "Params"]

# The modules that other folders may import from.
_SHARED = ("distribution", "gev", "gpd", "lmoments", "standard")
