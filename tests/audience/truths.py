"""Values for every site of the extended model, to fill a fit with."""

import numpy as np

from zoo.audience.density.tastes import OWN_TASTES
from zoo.audience.likelihood import CONFOUNDED


def extended(made):
    """The simulator's truth, with random further tastes that it did not use."""
    truth = made.truth.assign(show_appeal_mean=2.0, show_appeal_scale=0.75, show_location_scale=0.3)
    truth = truth.assign_coords(hour=[20, 21, 22], day=made.schedule["day"].unique().tolist())
    truth = truth.assign_coords(persistence=list(CONFOUNDED)).assign(confounding=("persistence", np.zeros(3)))
    rng = np.random.default_rng(0)
    for dim, site in OWN_TASTES.items():
        truth[site] = ("viewer", dim), rng.normal(0, 0.5, (truth.sizes["viewer"], truth.sizes[dim]))
        truth[f"{site}_scale"] = 0.4 + 0.05 * len(dim)
    return truth
