"""What a fit claims: that viewers persist, and that shows differ in whom they attract."""

import math

import numpy as np
import xarray as xr

import zoo
from zoo.results.contents import about
from zoo.results.posterior import SAMPLE

MAP = "agreement between draws of the map"
_FEWEST_SHOWS = 4


def map_agreement(location: xr.DataArray) -> xr.DataArray:
    """The correlation, over pairs of shows, between how alike they are in one draw and in a distant draw.

    A distance cannot be negative, so its interval never reaches zero. This is near 1 for a map that the data fixes, and
    falls on either side of zero for one that only the prior drew. Likeness is the inner product of centred locations.
    """
    centred = (location - location.mean("show")).transpose(*SAMPLE, "show", "axis")
    maps = centred.values.reshape(-1, *centred.shape[2:])
    pairs = maps.shape[1] * (maps.shape[1] - 1)

    def covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Without forming the matrices of inner products, whose rows sum to zero and whose diagonals are left out."""
        diagonals = (first**2).sum(axis=2), (second**2).sum(axis=2)
        products = ((first.mT @ second) ** 2).sum(axis=(1, 2)) - (diagonals[0] * diagonals[1]).sum(axis=1)
        return products / pairs - diagonals[0].sum(axis=1) * diagonals[1].sum(axis=1) / pairs**2

    distant = np.roll(maps, len(maps) // 2, axis=0)
    correlation = covariance(maps, distant) / np.sqrt(covariance(maps, maps) * covariance(distant, distant))
    return xr.DataArray(correlation.reshape(centred.shape[:2]), {dim: location[dim] for dim in SAMPLE}, SAMPLE)


def effects(fit: xr.DataTree) -> dict[str, xr.DataArray]:
    """Each kind of persistence is what having chosen an option adds to its utility, for the average viewer."""
    posterior = fit["posterior"].to_dataset()
    claims = {
        "staying for a new show": posterior["stay"],
        "staying within a show": posterior["stay"] + posterior["continuing"] - posterior["in_progress"],
        "staying on other": posterior["stay"] + posterior["other_stay"].mean("when"),
        "staying off": posterior["off_stay"],
    }
    # The normal approximation settles on one map, so its draws agree whatever the data.
    if "show_location" in posterior and posterior.sizes["show"] >= _FEWEST_SHOWS and "approximate" not in about(fit):
        claims[MAP] = map_agreement(posterior["show_location"])
    return claims


def centre_persistence_at_zero(priors: zoo.Priors) -> None:
    """The named sets expect persistence. Keep the size that they expect, and let it have either sign."""
    for site in ("stay", "continuing", "off_stay", "other_stay"):
        spec = priors.specs.get(site, {})
        if site not in priors.given and spec.get("distribution") == "Normal":
            priors.specs[site] = spec | {"loc": 0.0, "scale": math.hypot(spec["loc"], spec["scale"])}
