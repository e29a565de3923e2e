"""Each model on a GPU against the CPU, on simulated data: python -m benchmarks.gpu [MODEL ...]

It checks the log density and its gradient, and times a gradient and a short fit at two sizes. On the device many chains
run in lockstep, and a gradient's time is that for each of them. The aim is 30 times two CPU chains at 10,000
households, which is the larger size under --households 1000. It needs the `cuda` extra. With --platform cpu it compares
the CPU with itself, which tests the script and says nothing of a GPU.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

import zoo
from benchmarks.speed.gradients import as_sampled, costs, trajectory
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.backend.precision import in_64_bits
from zoo.sampling.problem import Problem

TOLERANCE = 1e-8  # relative to the largest entry
SHORT_FIT = {"vectorise": True, "warmup": 30, "draws": 30, "thin_households": 30, "progress": False}
_GROWTH = 10  # from the small size to the large


def _adoption(households: int) -> tuple[Any, dict]:
    return adoption.read(adoption.simulate(households=households).table, utility="common + own", effect="closeness"), {}


def _audience(households: int) -> tuple[Any, dict]:
    made = audience.simulate(viewers=households, days=2, channels=3, axes=2)
    return audience.read(made.viewing, schedule=made.schedule), {"axes": 2}


def _baskets(households: int) -> tuple[Any, dict]:
    made = baskets.simulate(households=households, trips=30, categories=2, specification="extended")
    return baskets.read(made.trips, made.products), {"correlated": False}


def _coviewing(households: int) -> tuple[Any, dict]:
    return coviewing.read(coviewing.simulate(households=households, occasions=200).viewing), {}


def _partners(households: int) -> tuple[Any, dict]:
    return partners.read(partners.simulate(groups={2: households, 3: households // 4}, days=100).table), {}


PROBLEMS = {each.__name__[1:]: each for each in (_adoption, _audience, _baskets, _coviewing, _partners)}
SMALL = {"adoption": 2000, "audience": 300, "baskets": 50, "coviewing": 100, "partners": 100}


@in_64_bits
def density_on(device: jax.Device, model: Any) -> list[np.ndarray]:
    """The log density and its gradient, each at a point near the origin and at one far from it."""
    with jax.default_device(device):
        target, rng = as_sampled(model), np.random.default_rng(0)
        found = [target.energy(spread * rng.normal(size=target.size)) for spread in (0.1, 1.0)]
    if any(each.devices() != {device} for pair in found for each in pair):
        raise RuntimeError(f"The density did not run on {device}.")
    return [np.array(each) for each in zip(*found, strict=True)]


def relative_error(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest over the points. It is NaN if either side is not finite."""
    found, expected = found.reshape(len(found), -1), expected.reshape(len(found), -1)
    return float(np.max(np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)))


@in_64_bits
def gradients(name: str, data: Any, options: dict, chains: int, device: jax.Device) -> dict[str, float]:
    model, cpu = Problem.of(getattr(zoo, name).model, data, None, options).target.model, jax.devices("cpu")[0]
    errors = map(relative_error, density_on(device, model), density_on(cpu, model))
    found = dict(zip(("density error", "gradient error"), errors, strict=True))
    for label, each, count in (("CPU", cpu, 1), ("device", device, chains)):
        with jax.default_device(each):
            found[f"{label} gradient ms"] = costs({label: trajectory(model, count)})["ms"].item() / count
    return found | {"times two CPU chains": found["CPU gradient ms"] / 2 / found["device gradient ms"]}


def short_fit(name: str, data: Any, options: dict, chains: int) -> dict[str, float]:
    """On JAX's default device, compilation included. The chains are too short to converge."""
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):
        fit = zoo.fit(getattr(zoo, name).model, data, chains=chains, **SHORT_FIT, **options)
    return {"fit seconds": zoo.about(fit)["seconds"], "fit gradients": int(fit["sample_stats"]["n_steps"].sum())}


def measurements(
    sizes: dict[str, int], chains: int, device: jax.Device, seconds: float
) -> Iterator[tuple[tuple, dict]]:
    """The checks come first and the large fits last. A step that would likely end after `seconds` is left out."""
    began, longest = time.perf_counter(), 0.0
    cases = [(name, size * growth) for growth in (1, _GROWTH) for name, size in sizes.items()]
    made = {(name, size): PROBLEMS[name](size) for name, size in cases}
    small, large = cases[: len(sizes)], cases[len(sizes) :]
    for step, chosen in ((gradients, small), (short_fit, small), (gradients, large), (short_fit, large)):
        for case in chosen:
            if (now := time.perf_counter()) - began + 1.5 * longest > seconds:
                print(f"Left out for lack of time: {step.__name__} of {case}", flush=True)
                continue
            yield case, step(case[0], *made[case], chains, *[device] * (step is gradients))
            longest = max(longest, time.perf_counter() - now)


def main(words: list[str] | None = None) -> int:
    """The exit status is 1 if a model disagrees with the CPU, or could not be checked in the time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"by default all of {', '.join(PROBLEMS)}")
    parser.add_argument("--platform", choices=["gpu", "cpu"], default="gpu")
    parser.add_argument("--households", type=int, help="the smaller size, in place of each model's own")
    parser.add_argument("--chains", type=int, default=64, help="how many run in lockstep on the device")
    parser.add_argument("--seconds", type=float, default=450, help="the limit in time")
    asked = parser.parse_args(words)
    if unknown := set(asked.models) - set(PROBLEMS):
        parser.error(f"there is no model {unknown.pop()!r}")
    if jax.default_backend() != asked.platform:
        remedy = 'For a GPU, run pip install ".[cuda]". For the CPU, set JAX_PLATFORMS=cpu and give --platform cpu.'
        parser.error(f"JAX runs on the {jax.default_backend()}, not the {asked.platform}. {remedy}")
    device, rows = jax.devices()[0], {}
    print(f"{device.device_kind} ({device.platform}), JAX {jax.__version__}, simulated data", flush=True)
    sizes = {name: asked.households or SMALL[name] for name in asked.models or PROBLEMS}
    for case, found in measurements(sizes, asked.chains, device, asked.seconds):
        rows[case] = rows.get(case, {}) | found
        print(case, {key: float(f"{value:.4g}") for key, value in found.items()}, flush=True)
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))
    checked = {case: found for case, found in rows.items() if "density error" in found}
    wrong = [
        case for case, found in checked.items() if not found["density error"] + found["gradient error"] < TOLERANCE
    ]
    unchecked = [case for case in sizes.items() if case not in checked]
    print(f"Disagree with the CPU: {wrong or 'none'}. Not checked: {unchecked or 'none'}.")
    return int(bool(wrong or unchecked))


if __name__ == "__main__":
    sys.exit(main())
