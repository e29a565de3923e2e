"""Coordinates in which a member's data stays put while a shared shock takes the place of the partner effect.

The data fixes how often each member buys, and how often together. A shock divides all log odds by about
sqrt(1 + 0.346 SD^2) (Zeger, Liang and Albert, 1988), and makes a pair buy together as an effect of about
0.46 SD^2 / (1 + 0.346 SD^2) would. These approximations change the sampler's speed, and not the posterior.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from zoo.partners.data.checked import Data

_SMALL = 0.2  # an effect


def attenuation(sites: Mapping[str, Any]) -> Any:
    return jnp.sqrt(1 + 0.346 * sites["shock_scale"] ** 2)


def added_by_partners(data: Data, sites: Mapping[str, Any]) -> Any:
    """About how far partners raise the log odds of buying."""
    # As an array and not a number, the share stays out of the compiled code, which other panels can then use.
    accompanied = np.array([(data.company[data.purchased] > 0).sum() / (1 + data.purchased.sum())])
    return (sites.get("partner_effect_median", 0.0) * accompanied).sum()


def _apparent_effect(sites: Mapping[str, Any]) -> Any:
    """The median effect that a fit without the shock would find."""
    return sites["partner_effect_median"] / attenuation(sites) + 0.46 * (sites["shock_scale"] / attenuation(sites)) ** 2


def effect_unit(sites: Mapping[str, Any]) -> Any:
    """How far a member's log effect must move for the log of their apparent effect to move by one.

    That grows without limit as the effect nears zero, where the data says nothing of one member's. So it is held back.
    """
    return (_apparent_effect(sites) + _SMALL) / (sites["partner_effect_median"] / attenuation(sites) + _SMALL)


def relative_effect_offset(sites: Mapping[str, Any]) -> Any:
    return effect_unit(sites) * jnp.log(_apparent_effect(sites) + _SMALL)


def effect_offset(sites: Mapping[str, Any]) -> Any:
    return effect_unit(sites) * jnp.log(_apparent_effect(sites)) - jnp.log(sites["partner_effect_median"])
