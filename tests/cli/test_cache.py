"""The per-user cache only ever saves time."""

import os
import subprocess
import sys

import jax
import pytest

from jaxev.cli.cache import program_cache
from jaxev.numerics import compilation

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEV_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_the_folder_is_private_and_in_use_only_meanwhile(folder):
    before = jax.config.jax_compilation_cache_dir
    with program_cache(enabled=True):
        assert compilation._folder == folder and folder.stat().st_mode & 0o777 == 0o700
        assert jax.config.jax_compilation_cache_dir == (before or str(folder))
    assert compilation._folder is None and jax.config.jax_compilation_cache_dir == before


@pytest.mark.parametrize("fault", ["shared", "a file"])
def test_an_unusable_folder_is_passed_over(folder, fault):
    folder.mkdir() if fault == "shared" else folder.touch()
    folder.chmod(0o770)
    with program_cache(enabled=True):
        assert compilation._folder is None


def test_no_cache_makes_no_folder(run, folder):
    assert run("fit --example portpirie --interval wald --no-cache").code == 0
    assert not folder.exists()


def test_a_damaged_cache_changes_nothing(folder):
    command = [sys.executable, "-m", "jaxev", "fit", "--example", "portpirie", "--interval", "wald"]
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name or "JAXEV" in name}
    first = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    stored = list(folder.iterdir())
    assert {path.suffix == ".program" for path in stored} == {True, False}  # ours and JAX's
    for path in stored:
        path.write_bytes(path.read_bytes()[:50])
    second = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert (second.stdout, second.stderr) == (first.stdout, first.stderr)
