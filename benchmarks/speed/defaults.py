"""What the plain call costs, under the default model and the paper's: python -m benchmarks.speed.defaults CHECK"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks import fits
from benchmarks.results import Row, Tables, run
from zoo import adoption, audience, baskets, coviewing, logit, partners


def _plain_call(name: str, label: str, model: Callable, data: Any, **options: Any) -> Row:
    began = time.process_time()
    verdict = fits.diagnostics(fits.fitted(label, model, data, **options))
    row = {"Data": name, "Model": label, "CPU seconds": round(time.process_time() - began)}
    row |= {"Largest R-hat": f"{verdict['r_hat']:.3f}", "Smallest ESS": verdict["ess"]}
    return row | {"Divergences": verdict["divergences"], "Converged": verdict["ok"]}


def _plain_calls(name: str, model: Callable, data: Any) -> Tables:
    kinds = {"default": "extended", "paper's": "paper"}
    yield "defaults", [_plain_call(name, label, model, data, specification=kind) for label, kind in kinds.items()]


def in_adoption() -> Tables:
    """The example."""
    return _plain_calls("adoption, 5,634 real couples", adoption.model, adoption.example())


def in_audience() -> Tables:
    """Two evenings of two channels."""
    made = audience.simulate(0, viewers=200, days=2, channels=2, axes=2)
    data = audience.read(made.viewing, schedule=made.schedule)
    return _plain_calls("audience, 200 simulated viewers", partial(audience.model, axes=2), data)


def in_baskets() -> Tables:
    """Two categories."""
    made = baskets.simulate(0, households=15, trips=60, categories=2)
    return _plain_calls("baskets, 15 simulated households", baskets.model, baskets.read(made.trips, made.products))


def in_coviewing() -> Tables:
    """Two genres."""
    made = coviewing.simulate(0, households=20, genres=["news", "talk"])
    return _plain_calls("coviewing, 20 simulated families", coviewing.model, coviewing.read(made.viewing))


def in_logit() -> Tables:
    """The example, and a large survey. This model has no paper of its own."""
    survey = logit.read(logit.simulate(0, households=10_000).table, "C(alternative) + price + feature")
    panels = {"logit, 136 real households": logit.example(), "logit, 10,000 simulated respondents of 12 tasks": survey}
    yield "defaults", [_plain_call(name, "default", logit.model, data) for name, data in panels.items()]


def in_partners() -> Tables:
    """At the paper's size."""
    made = partners.simulate(0)
    return _plain_calls("partners, 193 simulated groups", partners.model, partners.read(made.table, links=made.links))


if __name__ == "__main__":
    run(in_adoption, in_audience, in_baskets, in_coviewing, in_logit, in_partners)
