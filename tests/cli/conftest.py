"""The command's tests keep out of the user's own cache."""

import pytest


@pytest.fixture(autouse=True)
def cache_folder(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.getbasetemp() / "programs"
    monkeypatch.setenv("JAXEV_CACHE_DIR", str(folder))
    return folder
