"""Users' files into series, and series into block maxima and peaks over a threshold."""

from jaxev.records._blocks import block_maxima
from jaxev.records._examples import example
from jaxev.records._formula import fit_formula
from jaxev.records._peaks import extremal_index, peaks_over_threshold
from jaxev.records._read import read
from jaxev.records._record import Record

__all__ = ["Record", "block_maxima", "example", "extremal_index", "fit_formula", "peaks_over_threshold", "read"]
