import numpy as np
import pytest
import xarray as xr

import zoo
from zoo import audience
from zoo.audience.data.paper import DEMOGRAPHICS
from zoo.audience.spec import SPEC
from zoo.results import contents


@pytest.fixture(scope="session")
def made():
    return audience.simulate(0, viewers=3000, days=3, axes=2)


@pytest.fixture(scope="session")
def data(made):
    viewers = made.viewers.assign(weight=np.random.default_rng(0).uniform(0.5, 1.5, len(made.viewers)))
    return audience.read(made.viewing, schedule=made.schedule, viewers=viewers, demographics=DEMOGRAPHICS)


@pytest.fixture(scope="session")
def true_fit(made, data):
    """A fit whose every draw is the truth, so that answers can be held to the simulator's."""
    options = {"axes": 2, "categories": False, "heterogeneity": True, "curvature": "ideal", "weighted": False}
    options |= {"ideal_point_slope": True, "population": "normal", "specification": "paper", "own_tastes": None}
    read = {key: value for key, value in vars(data.record).items() if key != "tables"}
    priors = zoo.Priors("audience").specs
    facts = {"model": "audience", "unit": "viewer", "options": options, "data": read, "priors": priors}
    about = contents.encode_about(facts)
    posterior = made.truth.assign(show_appeal_mean=2.0, show_appeal_scale=0.75).expand_dims(
        chain=[0, 1], draw=range(10)
    )
    groups = {
        "/": xr.Dataset(attrs=about),
        "posterior": posterior,
        "observed_data": SPEC.observed_data(data),
        "constant_data": SPEC.constant_data(data),
    }
    return xr.DataTree.from_dict(groups | contents.table_groups(data.record.tables))
