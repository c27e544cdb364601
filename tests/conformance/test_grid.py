"""E-OBS daily rainfall, against KNMI's published annual maxima."""

import numpy as np
import pytest
import xarray as xr

import jaxev
from jaxev.cli import main


@pytest.fixture
def daily(shared):
    return shared / "data/files/eobs_rr_daily_1950-2016.nc"


@pytest.fixture
def published(shared):
    return xr.load_dataset(shared / "data/files/eobs_rx1day_yr_1950-2016.nc").rx1dayETCCDI.sel(time=slice("2015"))


def test_the_maxima_are_the_published_ones(daily, published):
    maxima = jaxev.grid.block_maxima(xr.load_dataset(daily).rr)
    np.testing.assert_array_equal(maxima.year, np.arange(1950, 2016))
    np.testing.assert_array_equal(maxima, published)


def test_the_command_gives_each_cells_own_fit(daily, published, tmp_path, capsys):
    assert main(["grid", str(daily), str(tmp_path / "out.nc"), "--variable", "rr", "--no-cache"]) == 0
    assert "Left out 1 year under 90% observed: 2016" in capsys.readouterr().err
    result = xr.load_dataset(tmp_path / "out.nc")
    assert (result.n_obs == 66).all()
    for i, j in np.ndindex(4, 4):
        fit, cell = jaxev.fit(published[:, i, j].values), result.isel(latitude=i, longitude=j)
        np.testing.assert_allclose([cell[name] for name in fit.params._fields], fit.params, rtol=1e-12)
        np.testing.assert_allclose([cell[f"{name}_se"] for name in fit.se._fields], fit.se, rtol=1e-12)
        np.testing.assert_allclose(cell.return_level, fit.return_level(cell.return_period.values), rtol=1e-12)
