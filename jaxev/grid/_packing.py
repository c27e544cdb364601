"""Packed and masked values into plain floats, with NaN for a missing one."""

from typing import Any

import numpy as np
import xarray as xr

_CODES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_RANGES = ("valid_range", "valid_min", "valid_max")
_UNWRITTEN = 9.9e36  # NetCDF fills a float variable with 9.97e36, whether or not an attribute says so


def unpacked(data: xr.DataArray) -> xr.DataArray:
    """Apply what xarray's reader was told to leave alone, and the valid range and default fill, which it never does."""
    if any(name in data.attrs for name in _CODES):
        stored = data.variable.copy(deep=False)
        stored.encoding = {name: value for name, value in stored.encoding.items() if name not in (*_CODES, "dtype")}
        decoded = xr.decode_cf(
            xr.Dataset({"x": stored}), decode_times=False, decode_coords=False, decode_timedelta=False
        )
        data = data.copy(deep=False, data=decoded["x"].data)
        data.attrs, data.encoding = decoded["x"].attrs, decoded["x"].encoding
    if data.dtype.kind not in "iuf":
        raise ValueError(f"a grid must hold real numbers, and {data.name or 'this one'} holds {data.dtype}")
    dtype = np.result_type(data.dtype, np.float32)
    low, high = _valid_range(data)
    if data.chunks is None:
        values = _masked(data.values, low, high)
    else:
        values = data.data.map_blocks(_masked, low, high, meta=np.empty((0,) * data.ndim, dtype))
    result = data.copy(deep=False, data=values)
    result.attrs = {name: value for name, value in data.attrs.items() if name not in (*_RANGES, "actual_range")}
    result.encoding = {}
    if "grid_mapping" in data.encoding:
        result.attrs["grid_mapping"] = data.encoding["grid_mapping"]
    return result


def _valid_range(data: xr.DataArray) -> tuple[float, float]:
    """In unpacked units. Arithmetic keeps attributes but drops the encoding, and a range means nothing after it."""
    attrs, encoding = data.attrs, data.encoding
    if "dtype" not in encoding:
        return -np.inf, np.inf
    given: Any = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    if np.shape(given) != (2,):
        raise ValueError(f"the attribute valid_range of {data.name} is not two numbers; correct it or delete it")
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    stored = np.dtype(encoding["dtype"])
    limits = [-np.inf, np.inf]
    for end, (limit, outward) in enumerate(zip(given, (-1, 1), strict=True)):
        if limit is None:
            continue
        if stored.kind == "f":
            limits[end] = float(limit) * scale + offset
        elif np.asarray(limit).dtype.kind == "f":  # against CF, but common: the range of the unpacked values
            limits[end] = float(limit) + outward * abs(scale) / 2
        else:  # half a step outward, so that rounding cannot mask the limit itself
            wrapped = int(limit) % 256**stored.itemsize if encoding.get("_Unsigned") == "true" else int(limit)
            limits[end if scale > 0 else 1 - end] = (wrapped + outward / 2) * scale + offset
    return limits[0], limits[1]


def _masked(values: np.ndarray, low: float, high: float) -> np.ndarray:
    values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32), copy=False), np.nan)
    too_high = np.fmax.reduce(values, axis=None, initial=-np.inf) > min(high, _UNWRITTEN)
    if not too_high and (low == -np.inf or np.fmin.reduce(values, axis=None, initial=np.inf) >= low):
        return values
    unwritten = (values > _UNWRITTEN) & (values < 1e37)
    return np.where((values < low) | (values > high) | unwritten, np.nan, values)
