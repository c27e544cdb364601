"""The words that a flag may take, from the library's own tables."""

from typing import TYPE_CHECKING, Literal

from jaxev.distributions import FAMILIES
from jaxev.inference.intervals import KINDS

if TYPE_CHECKING:
    Family = str
    Kind = str
else:
    Family = Literal[tuple(FAMILIES)]
    Kind = Literal[KINDS]
