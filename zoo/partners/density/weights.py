"""The groups' sampling weights, in the fit and in summaries over the members of an analysis."""

import numpy as np
import xarray as xr

from zoo.numerics.weighted import weighted_median
from zoo.partners.data.checked import Data
from zoo.partners.density.parameters import Variant


def fitting_weights(data: Data, variant: Variant) -> np.ndarray:
    """Each group's, scaled to mean 1 over the plate's units, which may be members."""
    return data.group_weights / (np.average(data.group_weights, weights=data.sizes) if variant.by_member else 1)


def member_weights(result: xr.DataArray) -> xr.DataArray:
    """Each member has their group's weight, or 1."""
    return result.coords.get("weight", xr.ones_like(result["member"], dtype=float))


def median_member(result: xr.DataArray) -> xr.DataArray:
    weights = member_weights(result).values
    return xr.apply_ufunc(weighted_median, result, kwargs={"weights": weights}, input_core_dims=[["member"]])
