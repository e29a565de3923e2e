import os
import subprocess
import sys
import zlib
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from zoo.backend import compile_cache
from zoo.backend.programs import as_program

pytestmark = [pytest.mark.brief, pytest.mark.on_lowest]
ROOT, SECRET = Path(__file__).parents[2], 73451.0625


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache's folder, with the tests' own cache set aside."""
    monkeypatch.setenv("CHOICEZOO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(compile_cache, "_WORTH_KEEPING", 0.0)
    shared = jax.config.jax_compilation_cache_dir
    compilation_cache.set_cache_dir(None)
    compilation_cache.reset_cache()
    yield tmp_path / "cache"
    compilation_cache.set_cache_dir(shared)
    compilation_cache.reset_cache()


def entries(folder):
    return sorted(folder.rglob("jit_doubled-*-cache"))


def compile_anew(size=3):
    """How often the cache was hit. A new function is compiled again, as in another process."""

    def doubled(x):
        return 2 * x

    events = Counter()
    jax.monitoring.register_event_listener(listener := lambda event, **_: events.update([event]))
    try:
        np.testing.assert_array_equal(jax.jit(doubled)(np.ones(size)), np.full(size, 2))
    finally:
        jax.monitoring.unregister_event_listener(listener)
    return events["/jax/compilation_cache/cache_hits"]


hits = compile_cache.in_use()(compile_anew)


def test_the_cache_serves_only_inside_and_leaves_every_setting_as_it_was(folder, capfd):
    before = dict(jax.config.values)
    assert [hits(), hits(), compile_anew(), compile_anew(4)] == [0, 1, 0, 0] and len(entries(folder)) == 1
    with pytest.raises(KeyboardInterrupt), compile_cache.in_use():
        raise KeyboardInterrupt
    assert jax.config.values == before and not capfd.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no XDG_CACHE_HOME")
def test_by_default_it_is_a_private_folder_among_the_users_caches(folder, tmp_path, monkeypatch):
    monkeypatch.delenv("CHOICEZOO_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    hits()
    (entry,) = entries(tmp_path / "choicezoo")
    assert entry.parent.stat().st_mode & 0o777 == 0o700


def test_it_can_be_turned_off(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CHOICEZOO_CACHE", "off")
    assert [hits(), hits()] == [0, 0] and not list(tmp_path.iterdir())


def test_the_users_own_settings_of_jaxs_cache_stand(folder, tmp_path):
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert [hits(), hits()] == [0, 0]
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.set_cache_dir(str(tmp_path / "theirs"))
    before = dict(jax.config.values)
    with compile_cache.in_use():
        assert jax.config.values == before
    assert not folder.exists()


@pytest.mark.filterwarnings("error")
def test_a_fit_goes_on_without_a_folder_that_cannot_be_made(folder, monkeypatch):
    folder.write_text("a file")
    monkeypatch.setenv("CHOICEZOO_CACHE", str(folder / "inside"))
    assert [hits(), hits()] == [0, 0]


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="JAX then compresses with Zstandard")
def test_the_data_of_a_program_stays_out_of_the_cache(folder, x64):
    def is_stored():
        return any(
            np.float64(SECRET).tobytes() in zlib.decompress(each.read_bytes()) for each in folder.glob("*-cache")
        )

    data = SECRET + np.arange(50.0) ** 2
    with compile_cache.in_use():
        as_program(lambda x: jax.lax.map(lambda each: each * data, x), np.ones(2))(np.ones(2))
        assert list(folder.glob("*-cache")) and not is_stored()
        as_program(lambda x: jax.jit(lambda y: y * data)(x), 1.0)(1.0)  # the exception that the manual names
        assert is_stored()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_second_process_finds_the_sampler_compiled_and_draws_the_same(folder):
    script = """
import numpy, numpyro, zoo
def model(y):
    numpyro.sample("y", numpyro.distributions.Normal(numpyro.sample("level", numpyro.distributions.Cauchy())), obs=y)
fit = zoo.fit(model, numpy.arange(17.0), chains=1, warmup=7, draws=5, progress=False)
total = float(fit["posterior"]["level"].sum())
"""
    exec(script, first := {})
    largest = max(folder.glob("*-cache"), key=lambda path: path.stat().st_size)
    its_kind = sorted(folder.rglob(pattern := f"{largest.name.partition('-')[0]}-*"))
    command = [sys.executable, "-c", f"{script}print(total)"]
    second = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": ""})
    assert sorted(folder.rglob(pattern)) == its_kind and float(second) == first["total"]
