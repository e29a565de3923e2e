"""The random numbers behind the parameters of a household that a fit has not seen."""

import hashlib

import numpy as np

NOBODY = "\0 nobody"  # the one household of a posterior from which all are to be drawn afresh


def stream_names(labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """What seeds each one's draws. Where all are drawn afresh it is their place, so that their names do not matter."""
    return np.arange(1, len(labels) + 1) if list(fitted[:1]) == [NOBODY] else labels


def generator_for(seed: int, label: object) -> np.random.Generator:
    """Seeded by a label, so that someone's taste does not depend on which others are asked for."""
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(str(label).encode()).digest()[:8])])
