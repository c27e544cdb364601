"""The GEV, Gumbel and generalized Pareto distributions."""

from jaxev.distributions.families import FAMILIES, GEV, GPD, Distribution, Gumbel, Params

__all__ = ["FAMILIES", "GEV", "GPD", "Distribution", "Gumbel", "Params"]
