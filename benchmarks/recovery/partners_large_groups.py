"""The approximation for partners' large groups: python -m benchmarks.recovery.partners_large_groups neighbourhoods

The groups are simulated with no shared cause, so the default model is fitted without its terms for those.
"""

from functools import partial

import numpy as np

from benchmarks.results import Tables, run
from zoo import partners
from zoo.backend.precision import in_64_bits
from zoo.partners.data.checked import Data
from zoo.sampling.starts import descend
from zoo.sampling.target import Target

_MODEL = partial(partners.model, varying="none", shared_shock=False, habit=False, occasion_shock=False)


@in_64_bits
def _mode(data: Data, neighbourhood: int) -> str:
    """The effect and the decay at the posterior's mode."""
    target = Target.of(partial(_MODEL, data, neighbourhood=neighbourhood))
    found = descend(target.energy, np.full(target.size, 0.3))
    assert found.success, found.message
    sites = target.sites(found.x)
    return f"{sites['partner_effect_median']:.2f}, {np.exp(sites['log_decay_mean']):.2f}"


def neighbourhoods() -> Tables:
    """The approximate likelihood against the exact one at six members, and against the truth in larger groups."""
    rows = []
    truth = {"taste": (-3, 0), "log_partner_effect": (0, 0), "log_decay": (np.log(0.5), 0), "weekend": (0.4, 0)}
    graphs = {
        "100 of 6, sparse": ({6: 100}, 0.15, (3, 4, 6)),
        "100 of 6, all linked": ({6: 100}, 1.0, (3, 4, 6)),
        "10 of 60, sparse": ({60: 10}, 0.03, (3, 4)),
        "60 of 10, all linked": ({10: 60}, 1.0, (3, 4)),
    }
    for name, (groups, linked, sizes) in graphs.items():
        for effect in (1.0, 2.0):
            parameters = truth | {"log_partner_effect": (np.log(effect), 0)}
            made = partners.simulate(1, groups=groups, days=100, design="table 1", linked=linked, parameters=parameters)
            data = partners.read(made.table, utility="weekend", links=made.links)
            row = {
                "Groups": name,
                "Partners each": f"{data.links.sum() / len(data.members):.1f}",
                "Truth": f"{effect:.2f}, 0.50",
            }
            for size in sizes:
                row["Exact" if size == 6 else f"Sets of {size}"] = _mode(data, size)
            print(row, flush=True)
            rows.append(row)
    yield "partners_neighbourhoods", rows


if __name__ == "__main__":
    run(neighbourhoods)
