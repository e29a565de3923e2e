"""What `zoo.sample_size` needs to plan a survey."""

from typing import Any

import numpy as np
import xarray as xr

from zoo import Study
from zoo.adoption.data.checked import Data
from zoo.adoption.data.reading import build

_OFFER = "offer_by_lot"


def _with_offer(data: Data, size: float, rng: np.random.Generator) -> tuple[Data, dict[str, Any]]:
    """It is centred, so that the study's rate of adoption stays about as it was."""
    table = data.record.tables["table"]
    offered = table.assign(**{_OFFER: rng.permutation(len(table)) % 2 - 0.5})
    utility = f"{data.record.settings['utility']} + {_OFFER}"
    like = data.record.afresh(utility=utility, excluded=[*data.excluded, _OFFER])
    return build(offered, like, in_order=True), {"utility": {_OFFER: size}}


def _implied(stated: xr.Dataset, unstated: xr.Dataset) -> dict[str, xr.DataArray]:
    """The part of the apparent effect that a shared cause makes stays as it was."""
    if "effect" not in stated or "apparent_effect" not in unstated:
        return {}
    return {"apparent_effect": unstated["apparent_effect"] + stated["effect"] - unstated["effect"]}


STUDY = Study(_with_offer, _implied)
