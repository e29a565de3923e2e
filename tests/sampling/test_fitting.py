"""The shared machinery, on a user's own model whose posterior is known."""

import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import arviz_stats as azs
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import tqdm

import zoo
from zoo.backend import programs
from zoo.sampling import adaptation, starts
from zoo.sampling.chains import Chains
from zoo.sampling.checkpoint import Checkpoint
from zoo.sampling.plan import Tuning
from zoo.sampling.progress import Progress
from zoo.sampling.target import Target

DATA = {"y": np.random.default_rng(0).normal(2, 1, 40)}


def own_model(data, priors=None, noise=1.0):
    level = zoo.Priors({"level": dist.Normal(0, 5)}, priors).sample("level")
    with numpyro.plate("row", len(data["y"])):
        numpyro.sample("y", dist.Normal(level, noise), obs=data["y"])


@pytest.fixture(scope="module")
def fit():
    return zoo.fit(own_model, DATA, seed=1, progress=False)


def test_the_posterior_is_the_conjugate_one(fit):
    precision, level = 40 + 1 / 25, fit["posterior"]["level"]
    assert level.dtype == np.float64 and not jax.config.jax_enable_x64
    assert level.mean() == pytest.approx(DATA["y"].sum() / precision, abs=0.015)
    assert level.std() == pytest.approx(precision**-0.5, rel=0.07)
    assert zoo.diagnose(fit).ok


def test_the_seed_alone_decides_the_draws(fit, monkeypatch):
    monkeypatch.setattr(programs, "cpu_count", lambda: 1)
    assert zoo.fit(own_model, DATA, seed=1, progress=False)["posterior"].equals(fit["posterior"])
    assert not zoo.fit(own_model, DATA, seed=2, progress=False)["posterior"].equals(fit["posterior"])
    assert len(np.unique(fit["posterior"]["level"][:, -1])) == 4


def run_chains(draws, tuning, on_step=lambda _: None, model=lambda: own_model(DATA), vectorise=False):
    rng, target = np.random.default_rng(0), Target.of(model)
    plan = starts.plan_from_random_points(target, 2, rng)._replace(tuning=tuning)
    chains = Chains(target, plan, Checkpoint(), on_step, vectorise)
    chains.warm_up(0, None, {})
    return chains.draw(draws)


def test_chains_run_at_once(x64, monkeypatch):
    monkeypatch.setattr(programs, "cpu_count", lambda: 2)
    both_here = threading.Barrier(2, timeout=60)
    assert run_chains(5, Tuning("nuts", 1000), lambda _: both_here.wait()).sites["level"].shape == (2, 5)


def test_chains_are_vectorised_on_an_accelerator(quick_fit, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert zoo.about(quick_fit(own_model, DATA, warmup=10, draws=10))["sampler"]["vectorised"]


@pytest.mark.parametrize(("stiffness", "vectorise"), [(0.0, False), (400.0, True)])  # truly 40
def test_trajectories_of_a_random_length_give_the_posterior_under_any_scale_of_gradient(
    monkeypatch, x64, stiffness, vectorise
):
    monkeypatch.setattr(adaptation, "learned", lambda plan, _: plan)
    tuning = Tuning("hmc", 100, 0.6, 3, trajectory=0.5, stiffness=stiffness)
    kept = run_chains(3000, tuning, vectorise=vectorise)
    assert kept.sites["level"].mean() == pytest.approx(DATA["y"].sum() / 40.04, abs=0.015)
    assert kept.sites["level"].std() == pytest.approx(40.04**-0.5, rel=0.07)
    assert kept.statistics["n_steps"].min() < kept.statistics["n_steps"].max() <= 7


def test_the_right_scale_of_the_gradient_lengthens_the_step_in_many_dimensions(x64, monkeypatch):
    def model():
        numpyro.sample("many", dist.Normal(0, 0.5).expand([2000]))

    tuning = Tuning("hmc", 150, 0.8, trajectory=1.0)
    scaled = run_chains(200, tuning, model=model)
    monkeypatch.setattr(adaptation, "_WEIGHT_OF_STIFF_ONES", 0.0)
    plain = run_chains(200, tuning._replace(stiffness=0.0), model=model)
    assert scaled.statistics["n_steps"].mean() < plain.statistics["n_steps"].mean() / 2
    assert scaled.sites["many"].std() == pytest.approx(0.5, rel=0.005)


def test_new_data_and_hyperparameters_compile_nothing_and_are_used(fit, compile_log):
    moved = zoo.fit(own_model, {"y": DATA["y"] + 10}, priors={"level": dist.Normal(0, 0.1)}, progress=False)
    assert "XLA compilation" not in compile_log.text
    assert moved["posterior"]["level"].mean() == pytest.approx((DATA["y"] + 10).sum() / 140, abs=0.02)
    wider = zoo.fit(own_model, DATA, noise=3.0, progress=False)
    assert "XLA compilation" in compile_log.text
    assert wider["posterior"]["level"].std() == pytest.approx(3 / 40**0.5, rel=0.08)


def test_the_verbs_work_on_an_own_model(fit, tmp_path):
    zoo.save(fit, tmp_path / "fit.nc")
    loaded = zoo.load(tmp_path / "fit.nc")
    with pytest.raises(zoo.InputError, match="model="):
        zoo.predict(loaded)
    outcomes = zoo.predict(loaded, {"y": np.zeros(3)}, model=own_model)["y"]
    assert outcomes.shape == (4, fit["posterior"].sizes["draw"], 3)
    assert (outcomes.mean(), outcomes.std()) == pytest.approx((DATA["y"].mean(), 1.0), abs=0.05)
    table = zoo.compare(
        {"right": loaded, "noisy": zoo.fit(own_model, DATA, noise=3.0, progress=False)}, model=own_model
    )
    assert list(table.index) == ["right", "noisy"]
    with pytest.raises(zoo.InputError, match="different 'y'"):
        zoo.compare({"one": fit, "other": zoo.fit(own_model, {"y": -DATA["y"]}, progress=False)}, model=own_model)
    assert table.loc["right", "elpd"] == pytest.approx(
        azs.loo(zoo.log_likelihood(loaded, model=own_model)).elpd, abs=0.01
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nosie": 1}, "Did you mean 'noise'.*'chains'"),
        ({"chains": 0}, "whole number from 1"),
        ({"draws": 10.5}, "whole number"),
        ({"target_accept": 1}, "between 0 and 1"),
        ({"method": "vi"}, "Choose from: 'mcmc', 'normal_approximation'"),
        ({"sampler": "slice"}, "Choose from: 'auto', 'nuts', 'hmc'"),
        ({"sampler": "gibbs"}, "needs one plate of households"),
        ({"method": "normal_approximation", "sampler": "hmc"}, "runs no chains, so sampler="),
        ({"method": "normal_approximation", "warmup": 10}, "runs no chains, so warmup="),
        ({"draws": 100, "max_draws": 2000}, "cap on sampling on"),
        ({"target_ess": 400, "max_draws": 10}, "from 400 up"),
        ({"checkpoint": True}, "path of a folder"),
        ({"devices": 64}, "jax_num_cpu_devices"),
        ({"devices": "gpu"}, "a list of different devices"),
        ({"devices": "all"}, "no hierarchy"),
        ({"priors": {"level": 1.0}}, "nothing to fit"),
        ({"noise": np.float64(1e-200)}, "at every starting point"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(own_model, DATA, progress=False, **settings)


def test_a_funnel_is_warned_about():
    def funnel(_):
        scale = numpyro.sample("scale", dist.LogNormal(0, 3))
        numpyro.sample("x", dist.Normal(0, scale).expand([9]))

    with pytest.warns(zoo.FitWarning, match="Do not rely"):
        bad = zoo.fit(funnel, None, draws=300, warmup=200, progress=False)
    assert str(zoo.diagnose(bad)).startswith("NOT CONVERGED")


def test_each_kind_of_trouble_is_named(fit):
    def problems(group, name, change):
        spoiled = fit.copy(deep=True)
        spoiled[group][name] = change(spoiled[group][name])
        return " ".join(zoo.diagnose(spoiled).problems)

    assert "R-hat is" in problems("posterior", "level", lambda level: level + level["chain"])
    assert "R-hat is" in problems("posterior", "level", lambda level: 0 * level)
    assert "4 of the draws diverged" in problems("sample_stats", "diverging", lambda each: each | (each["draw"] == 0))
    assert "BFMI" in problems("sample_stats", "energy", lambda energy: energy + energy["draw"])
    assert "too few effective" in " ".join(zoo.diagnose(fit.isel(draw=slice(30))).problems)
    assert "One chain" in " ".join(zoo.diagnose(fit.isel(chain=[0])).problems)


def test_the_best_mode_is_chosen_and_a_close_rival_reported(x64, fit):
    def two_modes():
        level = numpyro.sample("level", dist.Normal(1, 2))
        numpyro.sample("y", dist.Normal(level**2, 0.05), obs=4.0)

    plan, (rival,) = starts.plan_from_best_mode(Target.of(two_modes), 2, np.random.default_rng(0), lambda _: True)
    assert plan.mass.at(plan.starts[0]) == pytest.approx(2, abs=0.1)
    assert (rival.sites["level"], rival.log_density_gap) == pytest.approx((-2, 1), abs=0.01)
    told = fit.copy()
    told.attrs = zoo.results.contents.encode_about(zoo.about(fit) | {"rival_modes": [rival._asdict()]})
    assert "did not visit it (level = -2)" in zoo.diagnose(told).problems[0]


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_suits_its_stream(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    step = 0
    monkeypatch.setattr(tqdm.std, "time", lambda: step / 25)  # the run takes 20 seconds
    with Progress(True) as progress:
        progress.expect(500, "Sampling")
        for step in range(500):
            progress.step(step == 7)
    assert "100%" in stream.getvalue() and "1 divergences" in stream.getvalue()
    assert stream.getvalue().count("\r") > 10 if terminal else stream.getvalue().count("\r") < 5


def test_an_interrupted_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    zoo.save(fit, tmp_path / "fit.nc")

    def interrupted(path, _):
        path.write_text("half a file")
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        zoo.save(fit, tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc").identical(fit)
    assert os.listdir(tmp_path) == ["fit.nc"]


def test_a_full_disk_gives_an_error_and_leaves_the_old_file(fit, tmp_path):
    resource = pytest.importorskip("resource")
    zoo.save(fit, tmp_path / "fit.nc")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, 5000, (tmp_path / "fit.nc").stat().st_size - 100):
        with pytest.raises(OSError, match=r"fit\.nc could not be written.*is unchanged"):
            try:
                resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))  # writes past this size fail
                zoo.save(fit, tmp_path / "fit.nc")
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert zoo.load(tmp_path / "fit.nc").identical(fit) and os.listdir(tmp_path) == ["fit.nc"]


def test_files_that_cannot_be_opened(fit, tmp_path):
    newer = fit.copy()
    newer.attrs = zoo.results.contents.encode_about(zoo.about(fit) | {"format": 99})
    zoo.save(newer, tmp_path / "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:5000])
    for name, message in {"newer.nc": "Upgrade", "cut.nc": "damaged", "absent.nc": "no such file"}.items():
        with pytest.raises(zoo.InputError, match=message):
            zoo.load(tmp_path / name)


@pytest.mark.slow
@pytest.mark.skipif(not programs._MAPS.exists(), reason="only Linux limits memory maps")
@pytest.mark.brief
def test_many_compilations_do_not_use_up_the_memory_maps():
    script = """
import jax.numpy as jnp, numpy as np
from zoo.backend import programs
def maps_after(size):
    assert programs.as_program(lambda x: jnp.sort(jnp.cumsum(jnp.exp(x))), np.zeros(size))(np.zeros(size))[-1] == size
    return len(programs._MAPS.read_text().splitlines())
first = maps_after(2)
growth = [maps_after(size) for size in range(3, 9)][-1] - first
programs._MOST_MAPS = first + growth
assert growth > 6 and max(map(maps_after, range(9, 30))) < first + 2 * growth
"""
    subprocess.run([sys.executable, "-c", script], check=True)
