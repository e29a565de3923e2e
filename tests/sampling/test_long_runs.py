"""Checkpoints, a target ESS, thinning, the limit on memory, and the approximate fit."""

import errno
import itertools
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import zoo
from tests.sampling.normal_panel import DATA, exact, model
from zoo.results.posterior import posterior_of
from zoo.sampling import approximation, fitting, kernel, stages, stopping
from zoo.sampling.memory import within_memory
from zoo.sampling.problem import Problem
from zoo.sampling.progress import Progress
from zoo.sampling.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore:Do not rely:zoo.FitWarning")
# Correlated, so that warm-up has its three windows and two refits.
SETTINGS = {"correlated": True, "chains": 2, "warmup": 90, "draws": 60, "progress": False}


def run(data=DATA, **settings):
    return zoo.fit(model, data, **SETTINGS | settings)


def same(first, second):
    return all(group.equals(second[name]) for name, group in first.children.items())


@pytest.fixture(scope="module")
def unbroken():
    return run()


@pytest.fixture
def steps(monkeypatch):
    taken, advance = [], kernel.advance
    monkeypatch.setattr(kernel, "advance", lambda *args: taken.extend(range(args[-1])) or advance(*args))
    return taken


def interrupt(monkeypatch, after, **settings):
    count = itertools.count()

    def step(*_):
        if next(count) == after:
            signal.raise_signal(signal.SIGINT)

    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts out ignoring it
    try:
        with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
            patched.setattr(Progress, "step", step)
            patched.setattr(stages, "_SECONDS_A_CALL", 1e-9)  # so the calls also differ from the unbroken run's
            run(**settings)
    finally:
        signal.signal(signal.SIGINT, inherited)


@pytest.mark.parametrize("after", [10, 100, 200])
def test_a_run_taken_up_after_ctrl_c_gives_the_same_draws(unbroken, after, tmp_path, monkeypatch, steps):
    interrupt(monkeypatch, after, checkpoint=tmp_path / "run")
    monkeypatch.setattr(fitting, "_plan", lambda *_: 1 / 0)  # the pilot is not run again
    steps.clear()
    assert same(run(checkpoint=tmp_path / "run"), unbroken) and len(steps) <= 305 - after


@pytest.mark.slow
def test_a_run_taken_up_after_a_kill_gives_the_same_draws(unbroken, tmp_path, steps):
    script = f"""
import os, numpy, zoo
from tests.sampling.normal_panel import DATA, model
from zoo.sampling import stages
stages._SECONDS_BETWEEN_SAVES, stages._SECONDS_A_CALL, savez = 0, 1e-9, numpy.savez
def dying(file, *arrays, outline):
    if "draws_chain_0_30_31.npz" in os.listdir({str(tmp_path)!r}):
        file.write(b"half a file"), file.flush(), os.kill(os.getpid(), 9)
    savez(file, *arrays, outline=outline)
numpy.savez = dying
zoo.fit(model, DATA, checkpoint={str(tmp_path)!r}, **{SETTINGS})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).returncode == -9
    assert list(tmp_path.glob(".*.partial"))
    assert same(run(checkpoint=tmp_path), unbroken) and len(steps) < 95 and not list(tmp_path.glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("room_again", [40, np.inf])
def test_a_full_disk_costs_neither_the_run_nor_the_checkpoint(unbroken, room_again, tmp_path, monkeypatch):
    count, savez = itertools.count(), np.savez

    def filling(file, *arrays, **named):
        if 21 <= next(count) < room_again:
            file.write(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on device")
        savez(file, *arrays, **named)

    with monkeypatch.context() as patched, pytest.warns(zoo.FitWarning, match="No space left.*sampling goes on"):
        patched.setattr(stages, "_SECONDS_BETWEEN_SAVES", 0)
        patched.setattr(stages, "_SECONDS_A_CALL", 1e-9)
        patched.setattr(np, "savez", filling)
        assert same(run(checkpoint=tmp_path), unbroken)
    assert not list(tmp_path.glob(".*")) and same(run(checkpoint=tmp_path), unbroken)


def test_a_checkpoint_extends_its_own_run_and_refuses_any_other(unbroken, tmp_path):
    run(checkpoint=tmp_path, draws=25)
    assert same(run(checkpoint=tmp_path), unbroken)
    assert (
        run(checkpoint=tmp_path, draws=10)["posterior"].to_dataset().equals(posterior_of(unbroken).isel(draw=slice(10)))
    )
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    others = {
        "data": {"data": DATA | {"y": DATA["y"] + 1e-9 * (DATA["home"] == 7)[:, None]}},
        "priors": {"priors": {"level_mean": dist.Normal(0, 4)}},
        "options": {"correlated": False},
        "setting of seed": {"seed": 1},
    }
    for what, settings in others.items():
        with pytest.raises(zoo.InputError, match=f"differs in its {what}"):
            run(checkpoint=tmp_path, **settings)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    (tmp_path / "draws_chain_1_0_25.npz").write_bytes(b"cut")
    (tmp_path / "papers").mkdir(), (tmp_path / "papers" / "thesis.tex").touch()
    for name, message in {".": "1_0_25.npz is missing or damaged", "papers": "thesis.tex", "run.npz": "folder"}.items():
        with pytest.raises(zoo.InputError, match=message):
            run(checkpoint=tmp_path / name)


@pytest.mark.slow
def test_a_resumed_run_with_no_time_left_returns_the_draws_that_it_had_saved(tmp_path):
    saved = run(draws=1100, checkpoint=tmp_path)["posterior"]
    for draws in (2000, None):
        assert run(draws=draws, max_seconds=1e-3, checkpoint=tmp_path)["posterior"].equals(saved)


def test_sampling_goes_on_to_a_target_or_says_that_it_met_the_cap(unbroken):
    reached, capped = run(target_ess=450, max_draws=5000), run(target_ess=5000, max_draws=100)
    assert zoo.diagnose(reached).ess >= 450 and zoo.diagnose(reached).r_hat < 1.01
    assert zoo.about(reached)["sampler"]["stopped_by"] is None and reached["posterior"].sizes["draw"] < 5000
    assert zoo.about(reached)["sampler"]["draws"] == reached["posterior"].sizes["draw"] > 60
    assert posterior_of(reached).isel(draw=slice(60)).equals(posterior_of(unbroken))
    assert re.search("cap of 100 draws.*short of the 5000", " ".join(zoo.diagnose(capped).problems))


def test_sampling_goes_on_for_r_hat_when_the_ess_is_already_enough(unbroken):
    assert zoo.diagnose(unbroken).ess > 5 and zoo.diagnose(unbroken).r_hat > 1.01
    assert zoo.diagnose(run(target_ess=5, max_draws=5000)).r_hat < 1.01


def funnel(_):
    scale = numpyro.sample("scale", dist.LogNormal(0, 0.6))
    numpyro.sample("spread", dist.Normal(0, scale).expand([2]))


def test_the_plain_call_meets_divergences_with_shorter_steps_and_says_so(tmp_path):
    rough = {"target_accept": 0.45, "warmup": 150, "progress": False, "checkpoint": tmp_path}
    first = zoo.fit(funnel, None, draws=1000, **rough)
    fit = zoo.fit(funnel, None, **rough)
    verdict, set_aside = zoo.diagnose(fit), zoo.about(fit)["sampler"]["set_aside"]
    assert zoo.diagnose(first).divergences and verdict.ok
    assert f"shorter steps ({set_aside[0]['divergences']} divergences" in " ".join(verdict.remarks)
    steps = [each["sample_stats"]["step_size"].values[:, 0] for each in (fit, first)]
    np.testing.assert_allclose(steps[0], steps[1] * 0.6 ** len(set_aside))
    assert np.log(fit["posterior"]["scale"]).std() == pytest.approx(0.6, rel=0.1)


def test_the_plain_call_stops_at_its_limit_of_time_but_never_within_its_first_draws(monkeypatch):
    """The clock moves a second with each draw of a chain."""
    draws = []
    monkeypatch.setattr(Progress, "step", lambda *_: draws.append(1))
    monkeypatch.setattr("zoo.sampling.settings.ESS_LIMIT", 10**9)
    monkeypatch.setattr("zoo.sampling.settings.USUAL_DRAWS", 200)
    monkeypatch.setattr(stopping, "USUAL_DRAWS", 200)
    for module in (fitting, stopping):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: float(len(draws))))
    ran = zoo.about(run(draws=None, target_accept=0.99))["sampler"]
    assert ran["stopped_by"] == "max_seconds" and ran["max_seconds"] == 4 * 2 * (90 + 200)
    assert ran["max_seconds"] - 6 <= len(draws) <= ran["max_seconds"]


def test_a_limit_in_time_keeps_the_draws_so_far_and_is_named(unbroken, monkeypatch):
    """The clock moves a second with each draw of a chain, so that the test depends on no real time."""
    draws = []
    monkeypatch.setattr(Progress, "step", lambda *_: draws.append(1))
    for module in (fitting, stopping):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: float(len(draws))))
    cut = run(target_ess=400, max_seconds=2 * 90 + 2 * 40)
    count = cut["posterior"].sizes["draw"]
    assert 37 <= count <= 40 and posterior_of(cut).equals(posterior_of(unbroken).isel(draw=slice(count)))
    assert re.search("limit of 260 seconds.*Raise max_seconds", " ".join(zoo.diagnose(cut).problems))
    assert run(max_seconds=1)["posterior"].sizes["draw"] == 10
    assert same(run(max_seconds=1000), unbroken)


def test_thinning_keeps_all_of_the_population_and_whole_draws_of_the_rest(unbroken, tmp_path, monkeypatch):
    interrupt(monkeypatch, 210, checkpoint=tmp_path / "run", thin_households=7)
    zoo.save(run(checkpoint=tmp_path / "run", thin_households=7), tmp_path / "fit.nc")
    thinned, whole = zoo.load(tmp_path / "fit.nc"), posterior_of(unbroken)
    assert thinned["posterior"].to_dataset().equals(whole.drop_dims("household"))
    assert posterior_of(thinned).equals(whole.isel(draw=slice(None, None, 7)))
    assert zoo.diagnose(thinned) == zoo.diagnose(unbroken)


def test_a_fit_too_large_for_memory_is_refused_with_a_remedy_that_works(monkeypatch):
    monkeypatch.setattr(fitting, "_by_chains", lambda *_: 1 / 0)
    with pytest.raises(zoo.InputError, match=r"needs about [\d,.]+ GB.* is free. Fit fewer draws"):
        run(draws=10**12)
    with pytest.raises(zoo.InputError, match=r"13\.1 of them for the households' draws") as refusal:
        run(draws=10**7, memory_gb=8)
    every = int(re.search(r"thin_households=(\d+)", str(refusal.value))[1])
    with pytest.raises(ZeroDivisionError):
        run(draws=10**7, memory_gb=8, thin_households=every)
    with pytest.raises(zoo.InputError, match="thin_households"):
        run(draws=10**7, memory_gb=8, thin_households=every - 1)


def test_the_plain_call_lowers_its_cap_and_then_thins_to_suit_the_memory(x64):
    problem = Problem.of(model, DATA, None, {})
    ample, short, shorter = (within_memory(problem, Settings(memory_gb=each)) for each in (8, 0.72, 0.708))
    assert (ample.most_draws, ample.thinning) == (10_000, 1)
    assert 1000 < short.most_draws < 10_000 and short.thinning == 1
    assert shorter.most_draws == 3000 and shorter.thinning > 1
    assert within_memory(problem, shorter) == shorter  # it now fits
    with pytest.raises(zoo.InputError, match="is allowed"):
        within_memory(problem, Settings(memory_gb=0.708, thin_households=1))


def test_the_approximation_is_exact_for_a_normal_posterior_and_is_marked(tmp_path, recwarn):
    zoo.save(
        zoo.fit(model, DATA, priors={"level_scale": 0.7}, method="normal_approximation", progress=False),
        tmp_path / "fit.nc",
    )
    fit, (mean, sd) = zoo.load(tmp_path / "fit.nc"), exact(0.7)
    draws = np.concatenate([fit["posterior"]["level_mean"].values[:, :, None], fit["posterior"]["level"]], axis=2)
    assert np.abs((draws.mean(axis=(0, 1)) - mean) / sd).max() < 0.08
    np.testing.assert_allclose(draws.std(axis=(0, 1)) / sd, 1, atol=0.05)
    verdict = zoo.diagnose(fit)
    assert repr(verdict).startswith("APPROXIMATE") and not verdict.ok
    assert fit["posterior"].attrs["approximate"] == "normal_approximation"
    assert not [each for each in recwarn if each.category is zoo.FitWarning]


def test_the_approximation_covers_a_skewed_posterior_and_not_only_its_mode(monkeypatch):
    """The best normal for the log of a Gamma(a, 1) has variance 1 / a and mean log(a) - 1 / 2a."""

    def skewed(_):
        numpyro.sample("rate", dist.Gamma(4.0, 1.0))

    logs = np.log(zoo.fit(skewed, None, method="normal_approximation", progress=False)["posterior"]["rate"].values)
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(4) - 1 / 8, 0.5), abs=0.06)
    monkeypatch.setattr(approximation, "_newton", lambda normal, *_: (normal, False))
    with pytest.warns(zoo.FitWarning, match="did not settle"):
        zoo.fit(skewed, None, method="normal_approximation", progress=False)
