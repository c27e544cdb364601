"""The Gumbel distribution."""

import dataclasses
from typing import Any

from jaxev.distributions.gev import BlockMaximum
from jaxev.distributions.score import Scored


class LightMaximum(BlockMaximum):
    name, title, scipy = "gumbel", "Gumbel", ("gumbel_r", 0)
    has_shape = False


class Gumbel(Scored, law=LightMaximum):
    """The GEV with shape 0, F(x) = exp(-exp(-z)). Parameters are arrays that broadcast.

    >>> round(float(jaxev.Gumbel(0, 1).mean()), 4)
    0.5772
    """

    shape: Any = dataclasses.field(default=0.0, init=False, repr=False)
