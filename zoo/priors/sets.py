"""A model's priors: its default set, with a named set, a file or a dict laid over it."""

import itertools
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from numpyro.distributions import constraints

from zoo.backend import declarations
from zoo.errors import InputError, choose_from, listing
from zoo.priors import matrices
from zoo.priors.sites import Layout, Part, Scaling, SitePrior
from zoo.priors.specs import (
    ON_MATRICES,
    UNSAVED,
    Spec,
    entry_support,
    in_order_of_site,
    in_words,
    is_unsaved,
    limits_of,
    to_distribution,
    to_spec,
)
from zoo.resources import shipped

PriorChoice: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Priors | None"
# Every model has these, for a population that is not normal.
_OF_POPULATIONS: dict[str, Spec] = {
    "segment_share": {"distribution": "Dirichlet", "concentration": 5.0},
    "segment_separation": {"distribution": "Normal", "loc": 0.0, "scale": 1.0},
    "segment_distinctness": {"distribution": "HalfNormal", "scale": 1.0},
    "membership_slope": {"distribution": "Normal", "loc": 0.0, "scale": 1.0, "standardised": True},
    "degrees_of_freedom": {"distribution": "Normal", "loc": 3.0, "scale": 15.0, "low": 3.0},
}


def site_of(key: str) -> str:
    """The site of a key such as "utility" or "utility[age]"."""
    return key.partition("[")[0]


def _read_toml(path: Path) -> dict[str, Spec]:
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as TOML ({error}). Correct it, and save it as UTF-8.") from error
    if content.pop("format", 1) != 1:
        raise InputError(f"{path} is in a newer format of prior file. Upgrade choicezoo to read it.")
    return {key: to_spec(entry, f"{path}, prior of {key!r}") for key, entry in content.items()}


def _entries(choice: PriorChoice, sets: Mapping[str, Path]) -> dict[str, Spec]:
    if isinstance(choice, Priors):
        return choice.specs
    choice = choice.to_dict() if isinstance(choice, pd.Series) else choice
    if choice is None or isinstance(choice, Mapping):
        return {str(key): to_spec(prior, f"The prior of {key!r}") for key, prior in (choice or {}).items()}
    if not isinstance(choice, str | os.PathLike):
        raise InputError("priors= takes a set's name, a TOML file, or a dict from site name to distribution.")
    path = sets.get(str(choice), Path(choice).expanduser())
    if not path.is_file():
        raise InputError(f"{str(choice)!r} is neither a file nor a set of priors. {choose_from(choice, sets)}")
    return _read_toml(path)


def _on_scales(entries: dict[str, Spec]) -> dict[str, Spec]:
    """A prior given for NAME_variance is one for the site NAME_scale, which is reported under every set."""
    renamed = {}
    for key, spec in entries.items():
        if site_of(key).endswith("_variance"):
            key = site_of(key).removesuffix("_variance") + "_scale" + key.removeprefix(site_of(key))
            if key in entries or np.any(limits_of(spec)[0] < 0):
                raise InputError(f"Give {key!r} one prior, on its scale or on its variance, and on positive values.")
            spec = spec | ({"fixed": np.sqrt(spec["fixed"]).tolist()} if "fixed" in spec else {"of_variance": True})
        renamed[key] = spec
    return renamed


def _part(spec: Spec, shape: tuple[int, ...], places: np.ndarray, is_scale: bool) -> Part:
    prior = to_distribution(spec, shape, places)
    low, high = limits_of(spec)
    unbounded = bool(np.isinf([low.min(), high.max()]).all())
    positive = bool(not low.any() and np.isinf(high.max()))
    if is_unsaved(spec):  # its limits may depend on other sites, or tie its entries together
        unbounded, positive = (entry_support(prior) is support for support in (constraints.real, constraints.positive))
    return Part(places, prior, bool(spec.get("standardised")), unbounded, is_scale and positive)


class Priors:
    """A model's default priors, with the user's laid over them.

    Parameters
    ----------
    defaults
        A zoo model's name or, for a model of your own, a dict or a TOML file that covers every site.
    choice
        What the model received as `priors=`: a set's name, a TOML file, or a dict from site name to any NumPyro
        distribution, or to a number that fixes the value.
    further
        More defaults, such as those of a `zoo.Extension`.

    Attributes
    ----------
    specs
        Each prior by its key, in the form that it has in a file.
    given
        The keys that came from the user's own dict or file.
    """

    def __init__(self, defaults: PriorChoice, choice: PriorChoice = None, further: PriorChoice = None) -> None:
        folders = {folder.name: folder for folder in shipped("priors").iterdir()}
        folder = folders.get(defaults) if isinstance(defaults, str) else None
        sets = {path.stem: path for path in sorted(folder.glob("*.toml"))} if folder else {}
        base = _entries("default" if sets else defaults, sets) | _entries(further, {})
        chosen = _entries(choice, sets)
        base = _on_scales(base)
        chosen = _on_scales(chosen)
        sites = list(dict.fromkeys(map(site_of, base)))
        if base.get("correlation", {}).get("distribution") in ("LKJ", UNSAVED):
            sites.append("covariance")
        of_segments = [site.removesuffix("_mean") + "_segment" for site in sites if site.endswith("_mean")]
        for key in chosen:
            if site_of(key) not in sites and key not in (*_OF_POPULATIONS, *of_segments):
                raise InputError(f"There is no site {site_of(key)!r} to give a prior. {choose_from(key, sites)}")
        self.specs: dict[str, Spec] = {key: spec for key, spec in base.items() if site_of(key) not in chosen} | chosen
        # A whole set is bound to cover sites that some options lack.
        self.given = [] if isinstance(choice, Priors) or str(choice) in sets else list(chosen)
        declarations.declared().asked_for.update(self.given)

    def sample(
        self,
        site: str,
        dims: declarations.Dims | None = None,
        *,
        within: tuple[float, float] = (-np.inf, np.inf),
        scaling: Scaling | None = None,
    ) -> Array:
        """Sample a site from its prior, as `numpyro.sample` does.

        Parameters
        ----------
        site
            The site's name.
        dims
            The labels along each of its dimensions, such as `{"term": ["price", "display"]}`. By default it has none.
        within
            The range in which the site lies. A prior that reaches outside it is refused.
        scaling
            How to standardise the site, if it holds coefficients.

        Returns
        -------
        jax.Array
            The site's value, in the user's units.
        """
        dims = dims or {}
        shape = tuple(len(labels) for labels in dims.values())
        owners = self._owners(site, dims)
        parts = []
        fixed = np.full(len(owners), np.nan)
        limits = declarations.declared().limits[site] = np.empty((3, len(owners)))
        for key in dict.fromkeys(owners):
            spec = self.use(key, dims)
            places = np.flatnonzero(owners == key)
            if spec.get("distribution") in ON_MATRICES:
                raise InputError(f"{in_words(spec)} is a prior for a matrix, which {site} is not. Choose another.")
            low, high = limits_of(spec)
            if np.any(low < within[0]) or np.any(high > within[1]):
                raise InputError(
                    f"The prior of {key!r}, {in_words(spec)}, goes outside {within[0]:g} to {within[1]:g}, where "
                    f"{site} lies. Choose a distribution within those limits, or truncate it with low and high."
                )
            try:
                limits[:, places] = [
                    np.broadcast_to(limit, shape).ravel()[places]
                    for limit in (low, high, bool(spec.get("standardised")))
                ]
                if "fixed" in spec:
                    fixed[places] = np.broadcast_to(low, shape).ravel()[places]
                else:
                    is_like_a_scale = within == (0, np.inf) and spec.get("distribution") == "HalfNormal"
                    parts.append(_part(spec, shape, places, site.endswith("_scale") or is_like_a_scale))
            except (ValueError, IndexError) as error:
                sizes = ", ".join(f"{dim}: {size}" for dim, size in zip(dims, shape, strict=True))
                problem = f"The prior of {key!r} does not fit the site's shape ({sizes or 'one number'})."
                raise InputError(f"{problem} Give single numbers, or one for each label.") from error
        if not parts:
            return declarations.report(site, jnp.asarray(fixed.reshape(shape)), dims)
        declarations.label(site, dims)
        spread, mean, shift = scaling or Scaling(np.ones(()))
        held = np.flatnonzero(~np.isnan(fixed))
        layout = Layout(shape, parts, held, fixed[held], np.broadcast_to(spread, shape).ravel(), mean, shift)
        value = jnp.asarray(numpyro.sample(site, whole := SitePrior(layout)))
        self.set_density(site, lambda: jnp.where(whole.support(value), whole.log_prob(value), -np.inf))
        return value

    def sample_cholesky(self, site: str, size: int) -> Array:
        """Sample the Cholesky factor of the households' correlation or covariance matrix.

        Parameters
        ----------
        site
            "correlation", "shared_correlation" or "covariance".
        size
            The number of the matrix's rows.

        Returns
        -------
        jax.Array
            The lower-triangular factor.
        """
        spec = self.specs.get(site, {})
        kind = site.removeprefix("shared_")
        if ON_MATRICES.get(spec.get("distribution", "")) != kind and not is_unsaved(spec):
            needed = next(name for name, matrix in ON_MATRICES.items() if matrix == kind)
            raise InputError(f"Correlated households need an {needed} prior for {site!r}. Give one in priors=.")
        return matrices.sample_cholesky(site, self.use(site), size)

    def use(self, key: str, dims: declarations.Dims | None = None) -> Spec:
        """Look up a prior and record it in the fit, for a site that the model samples in coordinates of its own.

        Parameters
        ----------
        key
            The prior's key.
        dims
            The site's labels along each dimension, by which any labelled values are put in order.

        Returns
        -------
        dict
            The prior in the form that it has in a file.
        """
        spec = in_order_of_site((_OF_POPULATIONS | self.specs)[key], dims or {}, key)
        declared = declarations.declared()
        declared.priors[key] = {name: value for name, value in spec.items() if name != "object"}
        if is_unsaved(spec) and "object" not in spec:
            declared.missing_priors.add(key)
        return spec

    def set_density(self, site: str, log_density: Callable[[], Array]) -> None:
        """State the prior density of such a site, for `zoo.log_prior` and `zoo.sensitivity`.

        Parameters
        ----------
        site
            The site's name.
        log_density
            A function without arguments that gives the log density at the site's current value, up to a constant.
        """
        declarations.declared().log_priors[site] = log_density

    def _owners(self, site: str, dims: declarations.Dims) -> np.ndarray:
        """For each entry of the flattened site, the key of its prior."""
        if site not in _OF_POPULATIONS | self.specs:
            raise InputError(f"The site {site!r} has no default prior. The defaults cover {listing(self.specs)}.")
        names = [f"{site}[{', '.join(map(str, labels))}]" for labels in itertools.product(*dims.values())]
        for key in self.specs:
            if site_of(key) == site and key != site and key not in names:
                raise InputError(f"There is no {key!r} to give a prior. {choose_from(key, names if dims else [site])}")
        return np.array([name if name in self.specs else site for name in names], dtype=object)
