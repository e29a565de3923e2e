"""One fit to convergence, which prints its figures as JSON: python benchmarks/speed/plain_call.py CASE [SPECIFICATION]

defaults.py runs it. It uses only what every release has, so that PYTHONPATH may name a checkout of an earlier one.
"""

import inspect
import json
import resource
import sys
import time
import warnings
from typing import Any

import jax

import zoo
from zoo import adoption, audience, baskets, coviewing, partners

_PATIENCE = 1800  # seconds


def _viewers() -> Any:
    made = audience.simulate(0, viewers=200, days=2, channels=2)
    return audience.read(made.viewing, schedule=made.schedule)


def _frequent_buyers() -> Any:
    can_choose = "least_purchases" in inspect.signature(baskets.example).parameters
    return baskets.example(None, least_purchases=13) if can_choose else baskets.example()


def _families() -> Any:
    return coviewing.read(coviewing.simulate(0).viewing)


def _golfers() -> Any:
    made = partners.simulate(0)
    return partners.read(made.table, links=made.links)


CASES = {
    "adoption": ("adoption, 5,634 real couples", adoption, adoption.example),
    "audience": ("audience, 200 simulated viewers", audience, _viewers),
    "baskets": ("baskets, 155 real households", baskets, _frequent_buyers),
    "retailer": ("baskets, all 2,469 real households", baskets, lambda: baskets.example(None)),
    "coviewing": ("coviewing, 187 simulated families", coviewing, _families),
    "partners": ("partners, 193 simulated groups", partners, _golfers),
}


def main(case: str, specification: str = "extended") -> None:
    _, package, make = CASES[case]
    data = make()
    has_choice = "specification" in inspect.signature(package.model).parameters
    options = {"specification": specification} if has_choice else {}
    # An earlier release samples on only when asked. The retailer is fitted by today's alone, in the memory of our aim.
    options |= {"memory_gb": 8} if case == "retailer" else {"target_ess": 400}
    spans = []
    jax.monitoring.register_event_time_span_listener(
        lambda event, *span, **_: spans.append(span) if "/compile/" in event else None
    )
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # the figures have the verdict
        fit = zoo.fit(package.model, data, seed=1, progress=False, max_seconds=_PATIENCE, **options)
    seconds = time.perf_counter() - began
    verdict = zoo.diagnose(fit)
    figures = {name: float(getattr(verdict, name)) for name in ("r_hat", "ess", "divergences", "ok")}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(json.dumps(figures | {"seconds": seconds, "spans": spans, "peak_gb": peak}))


if __name__ == "__main__":
    main(*sys.argv[1:])
