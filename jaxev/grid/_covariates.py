"""Covariates along time, matched to a grid by their labels."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxev.distributions import Params
from jaxev.grid._times import Dates
from jaxev.models.covariates import Layout, gather, name_collinear
from jaxev.wording import listed

_TERM = "jaxev_term"


def design(covariates: Mapping[str, Any] | None, data: xr.DataArray, dim: Hashable) -> tuple[Layout, Any]:
    """The covariates' names, and their values (..., n, slopes), with an axis for each of the grid's other dimensions.

    An axis along which they do not vary has size 1.
    """
    cells = [name for name in data.dims if name != dim]
    if not covariates:
        return Layout(), np.empty((*[1] * len(cells), data.sizes[dim], 0))
    if not isinstance(covariates, Mapping) or not set(covariates) <= set(Params._fields):
        raise ValueError('covariates must be a dict with keys among "loc", "scale" and "shape", as in {"loc": warming}')
    columns = {name: _columns(name, covariates[name], data, dim) for name in Params._fields if name in covariates}
    layout = Layout(**{name: tuple(terms) for name, terms in columns.items()})
    terms = [term for named in columns.values() for term in named.values()]
    sizes = {name: data.sizes[name] if any(name in term.dims for term in terms) else 1 for name in (*cells, dim)}
    values = xr.Variable.concat([term.set_dims(sizes) for term in terms], _TERM).transpose(*cells, dim, _TERM).data
    if all(sizes[name] == 1 for name in cells):
        values = np.asarray(values)
        shared = {name: values.reshape(values.shape[-2:])[:, layout.slopes(i)] for i, name in enumerate(Params._fields)}
        name_collinear(layout, gather(shared, sizes[dim])[1], np.ones(sizes[dim], bool))
    return layout, values


def _columns(parameter: str, given: Any, data: xr.DataArray, dim: Hashable) -> dict[str, xr.Variable]:
    if isinstance(given, pd.Series | pd.DataFrame) and not given.index.equals(pd.RangeIndex(len(given))):
        given = given.rename_axis("year" if given.index.dtype.kind in "iuf" else str(dim)).to_xarray()
    if isinstance(given, xr.DataArray):
        given = {given.name or "x1": given}
    elif not isinstance(given, xr.Dataset):
        layout, values = gather({parameter: given}, data.sizes[dim])
        if parameter not in values or values[parameter].ndim != 2:
            raise ValueError(f'covariates["{parameter}"] must be (n,) or (n, k); use a DataArray for other dimensions')
        names = getattr(layout, parameter)
        return {name: xr.Variable((dim,), x) for name, x in zip(names, np.asarray(values[parameter]).T, strict=True)}
    return {str(name): _matched(f"the covariate {name}", term, data, dim) for name, term in given.items()}


def _matched(what: str, term: xr.DataArray, data: xr.DataArray, dim: Hashable) -> xr.Variable:
    if term.dtype.kind not in "biuf":
        raise ValueError(f"{what} holds {term.dtype}, and must hold numbers; for dates, use their .dt.year")
    if "year" in term.dims and "year" not in data.dims and dim not in term.dims:
        term = _select(what, term, "year", _years(what, data, dim)).drop_vars("year", errors="ignore")
        term = term.reset_coords(drop=True).rename(_TERM).rename(year=dim)
    if dim not in term.dims or not set(term.dims) <= set(data.dims):
        raise ValueError(f"{what} runs along {listed(term.dims)}; it needs {dim} or year, and no dimension of its own")
    for name in term.dims:
        if name in term.indexes and name in data.indexes:
            term = _select(what, term, name, data.indexes[name])
        elif term.sizes[name] != data.sizes[name]:
            raise ValueError(f"{what} has {term.sizes[name]} values along {name}, and the grid has {data.sizes[name]}")
    return term.variable.astype(float)


def _years(what: str, data: xr.DataArray, dim: Hashable) -> pd.Index:
    if "year" in data.coords and data["year"].dims == (dim,):
        return pd.Index(data["year"].values)
    if (dates := Dates.of(data[dim])) is None and dim not in data.indexes:
        raise ValueError(f"{what} is by year, and the grid has no years; give {dim} a coordinate")
    return pd.Index(data[dim].values if dates is None else dates.year)


def _select(what: str, term: xr.DataArray, name: Hashable, labels: pd.Index) -> xr.DataArray:
    index = term.get_index(name)
    if index.equals(labels):
        return term
    if not index.is_unique:
        raise ValueError(f"{what} repeats a label of {name}; give one value for each")
    try:
        positions = index.get_indexer(labels)
    except TypeError:  # dates of two calendars
        positions = np.full(len(labels), -1)
    if (positions < 0).any():
        raise ValueError(
            f"{what} has no value for {name} {listed(labels[positions < 0], 3)}; give it the grid's labels, or a "
            "dimension named year, with NaN for a year to leave out"
        )
    return term.isel({name: positions})
