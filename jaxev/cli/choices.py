"""The words that a flag may take, from the library's own tables."""

from typing import TYPE_CHECKING, Literal

from jaxev.distributions import FAMILIES

if TYPE_CHECKING:
    Family = str
else:
    Family = Literal[tuple(FAMILIES)]
Kind = Literal["auto", "wald", "profile", "rstar", "inversion", "bootstrap", "bayes"]
