"""Published procedures, built from the layers below."""

from jaxev.procedures.bulletin.result import bulletin17c
from jaxev.procedures.regions.result import regional

__all__ = ["bulletin17c", "regional"]

# The modules that other folders may import from.
_SHARED = ("bulletin", "regions")
