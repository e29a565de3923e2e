"""The blocks of parameters that each variant of the model has."""

import numpy as np

from zoo.coviewing import audiences
from zoo.coviewing.data import Data
from zoo.errors import InputError, choose_from
from zoo.hierarchical.blocks import Block
from zoo.priors.sites import Scaling

RIVALS = ("frequencies", "logit", "probit")


def blocks_of(data: Data, interaction: bool, rival: str | None) -> dict[str, Block]:
    if not isinstance(data, Data):
        raise InputError(f"The model takes what coviewing.read returns, not a {type(data).__name__}. Read it first.")
    if rival is not None and rival not in RIVALS:
        raise InputError(f"There is no rival {rival!r}. {choose_from(rival, RIVALS)}")
    members, genres = {"member": data.members}, {"genre": data.genres}
    if rival == "frequencies":
        return {}
    if rival == "probit":
        moved_by = data.demographics.get("preference")
        return {
            "propensity": Block(members, demographics=moved_by, present=data.present),
            "loading": Block(members, varies=False, within=(-1, 1)),
        }

    def block(name: str, dims: dict[str, list[str]], present: np.ndarray) -> dict[str, Block]:
        return {name: Block(dims | genres, demographics=data.demographics.get(name), present=present[..., None])}

    # The best-measured block comes last, where the geometry's frozen scales matter least.
    blocks = block("habit", members, data.present)
    if rival == "logit":
        blocks |= block(
            "appeal", {"audience": audiences.audience_labels(data.members)}, audiences.possible(data.present)[:, 1:]
        )
    else:
        first, second = audiences.pairs(len(data.members))
        if interaction:
            blocks |= block(
                "interaction",
                {"pair": audiences.pair_labels(data.members)},
                data.present[:, first] & data.present[:, second],
            )
        blocks |= block("preference", members, data.present)
    if data.terms:
        spread = data.covariates.std(axis=0)[:, None, None]
        blocks["timing"] = Block({"timing_term": data.terms} | members | genres, varies=False, scaling=Scaling(spread))
    return blocks
