"""Undoing label switching: the segments of every draw are put in the order that best matches the other draws'.

It alternates between the average of each segment's parameters and an assignment for each draw, as in Stephens (2000).
"""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from zoo.results.posterior import KEPT_DRAW, SAMPLE

_MOST_ROUNDS = 30


def _features(posterior: xr.Dataset) -> np.ndarray:
    """(draw, segment, feature): the shares, means and any scales, less their average over a draw's segments."""
    names = [name for name in map(str, posterior) if name.endswith(("_segment", "_scale", "segment_share"))]
    sites = [posterior[name].transpose(*SAMPLE, "segment", ...) for name in names if "segment" in posterior[name].dims]
    features = np.dstack([site.values.reshape(site.shape[0] * site.shape[1], site.shape[2], -1) for site in sites])
    return features - features.mean(axis=1, keepdims=True)


def _orders(features: np.ndarray, centres: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """For each draw, its segment that takes the place of each of the `centres`."""
    agreement = (centres / np.where(spread > 0, spread, np.inf) ** 2) @ features.mT
    return np.array([linear_sum_assignment(scores, maximize=True)[1] for scores in agreement])


def _reordered(posterior: xr.Dataset, orders: np.ndarray) -> xr.Dataset:
    by_draw = xr.DataArray(orders, {"draw": posterior["draw"]}, (*SAMPLE, "segment"))

    def moved(site: xr.DataArray) -> xr.DataArray:
        order = by_draw.sel(draw=site[KEPT_DRAW].values) if KEPT_DRAW in site.dims else by_draw
        shape = [size if at < 2 or dim == "segment" else 1 for at, (dim, size) in enumerate(site.sizes.items())]
        return site.copy(data=np.take_along_axis(site.values, order.values.reshape(shape), site.dims.index("segment")))

    return posterior.assign({name: moved(site) for name, site in posterior.items() if "segment" in site.dims})


def relabelled(posterior: xr.Dataset) -> xr.Dataset:
    """With the largest segment first."""
    features = _features(posterior)
    rows = np.arange(len(features))[:, None]
    orders = np.zeros((0, 0), dtype=int)
    centres = features[0]
    spread = features.std(axis=(0, 1))
    for _ in range(_MOST_ROUNDS):
        if np.array_equal(orders, orders := _orders(features, centres, spread)):
            break
        centres = features[rows, orders].mean(axis=0)
        spread = (features[rows, orders] - centres).std(axis=(0, 1))
    shares = posterior.get("segment_overall_share", posterior["segment_share"]).values
    by_size = np.argsort(-shares.reshape(orders.shape)[rows, orders].mean(axis=0))
    return _reordered(posterior, orders[:, by_size].reshape(shares.shape))


def labelled_like(posterior: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """With the segments in the order of another fit's. Both have been relabelled."""
    ours = _features(posterior)
    theirs = _features(reference)
    (order,) = _orders(ours.mean(axis=0)[None], theirs.mean(axis=0), theirs.std(axis=0).mean(axis=0))
    return posterior.isel(segment=order).assign_coords(segment=posterior["segment"])
