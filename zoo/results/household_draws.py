"""Each household's parameters from a fit: its own if the fit knows it, and else drawn from the population."""

import hashlib
from collections.abc import Mapping

import numpy as np
import xarray as xr

from zoo.hierarchical import population
from zoo.hierarchical.blocks import Block, split, varying
from zoo.results.draws import SAMPLE
from zoo.tables import find_labels

NOBODY = "\0 nobody"  # the one household of a posterior from which all are to be drawn afresh


def stream_names(labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """What seeds each one's draws. Where all are drawn afresh it is their place, so that their names do not matter."""
    return np.arange(1, len(labels) + 1) if list(fitted[:1]) == [NOBODY] else labels


def generator_for(seed: int, label: object) -> np.random.Generator:
    """Seeded by a label, so that someone's taste does not depend on which others are asked for."""
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(str(label).encode()).digest()[:8])])


class HouseholdDraws:
    """`blocks` describe the households wanted, with their demographics coded as in the fit, and no homophily."""

    def __init__(self, posterior: xr.Dataset, blocks: Mapping[str, Block], households: np.ndarray, seed: int) -> None:
        fitted = posterior["household"].values
        self._blocks, self._households, self._seed = blocks, stream_names(households, fitted), seed
        self._sites = {str(name): site.transpose(*SAMPLE, ...).values for name, site in posterior.items()}
        self.known = find_labels(households, fitted)
        correlated = "correlation" in self._sites and (self.known < 0).any()
        self._factor = np.linalg.cholesky(self._sites["correlation"]) if correlated else None

    def of(self, at: int) -> dict[str, np.ndarray]:
        """The blocks of the household in this position, each (chain, draw, ...), with NaN where it has none."""
        if self.known[at] >= 0:
            values = {name: self._sites[name][:, :, self.known[at]] for name in varying(self._blocks)}
        else:
            values = self._unseen(at)
        for name, block in self._blocks.items():
            if not block.varies:
                values[name] = self._sites[name]
            elif block.present is not None:
                present = np.broadcast_to(block.present, (len(self._households), *block.shape))[at]
                values[name] = np.where(present, values[name], np.nan)
        return values

    def _unseen(self, at: int) -> dict[str, np.ndarray]:
        mean, scale = population.moments(self._blocks, self._sites, np.array([at]))
        noise = generator_for(self._seed, self._households[at]).normal(size=scale.shape)
        noise = noise if self._factor is None else (self._factor @ noise[..., None])[..., 0]
        return split(mean[..., 0, :] + scale * noise, self._blocks)
