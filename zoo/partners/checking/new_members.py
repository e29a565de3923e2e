"""Parameters for members whom a fit has not seen. With homophily they depend on those of the group's known members."""

import numpy as np
import xarray as xr
from scipy.special import softmax

from zoo.partners.data.checked import Data
from zoo.partners.density.parameters import Variant
from zoo.partners.density.population import moments, stacked, unstacked
from zoo.results.contents import options_of
from zoo.results.posterior import SAMPLE
from zoo.results.streams import generator_for, stream_names
from zoo.tables import find_labels

Sites = dict[str, np.ndarray]


class _Population:
    """Draws of all chains share one axis."""

    def __init__(self, posterior: xr.Dataset, data: Data, variant: Variant, seed: int) -> None:
        self.posterior = posterior.transpose(*SAMPLE, ...)
        self.data = data
        self.variant = variant
        self.seed = seed
        self.draws = posterior.sizes["chain"] * posterior.sizes["draw"]
        self._sites = {str(name): site.values.reshape(-1, *site.shape[2:]) for name, site in self.posterior.items()}
        self._known = find_labels(data.members, posterior["member"].values)
        self._streams = stream_names(data.members, posterior["member"].values)

    def _in_a_segment(self, group: int, known: np.ndarray, rng: np.random.Generator) -> Sites:
        sites = self._sites
        draws = np.arange(self.draws)
        chances = sites["segment_probability"][:, known[0]] if len(known) else sites["segment_share"]
        if "membership_slope" in sites and not len(known):
            assert self.data.demographics is not None
            moved = sites["membership_slope"] @ self.data.demographics.matrix[group]
            chances = softmax(np.log(chances) + moved, axis=1)
        segment = (rng.random((self.draws, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        by_segment = [str(name) for name, site in self.posterior.items() if "segment" in site.dims]
        own = [name for name in by_segment if name.endswith(("_scale", "correlation"))]
        means = {f"{name}_mean": sites[f"{name}_segment"][draws, segment] for name in self.variant.varying}
        return sites | means | {name: sites[name][draws, segment] for name in own}

    def _with_a_drawn_spread(self, known: np.ndarray, rng: np.random.Generator) -> Sites:
        """Under Student's t, known members who lie far out make it likelier that the rest do."""
        sites = self._sites
        distance = np.zeros(self.draws)
        mean, shared, apart = moments(self.variant, sites)
        if len(known):
            seen = stacked(self.variant, {name: sites[name][:, known] for name in self.variant.varying}) - mean[:, None]
            same = np.eye(len(known))
            covariance = np.kron(np.ones_like(same), shared @ shared.mT) + np.kron(same, apart @ apart.mT)
            seen = seen.reshape(self.draws, -1)
            distance = np.einsum("di,dij,dj->d", seen, np.linalg.pinv(covariance, hermitian=True), seen)
        freedom = sites["degrees_of_freedom"]
        spread = np.sqrt((freedom - 2 + distance) / rng.chisquare(freedom + len(known) * mean.shape[-1]))
        return sites | {f"{name}_scale": (sites[f"{name}_scale"].T * spread).T for name in self.variant.varying}

    def _normals(self, group: int) -> list[Sites]:
        """For each of a group's seats, the sites of the normal population that a new member comes from."""

        def drawn(members: np.ndarray) -> Sites:
            known = self._known[members][self._known[members] >= 0]
            rng = generator_for(self.seed, f"population {self._streams[members[0]]}")
            if "segment_share" in self._sites:
                return self._in_a_segment(group, known, rng)
            return self._with_a_drawn_spread(known, rng) if "degrees_of_freedom" in self._sites else self._sites

        seats = self.data.members_of(group)
        return list(map(drawn, seats[:, None])) if self.variant.by_member else [drawn(seats)] * len(seats)

    def _unseen(self, name: str, group: int, own: np.ndarray, normals: list[Sites]) -> None:
        """Fill in a group's (seat, draw, ...). With homophily, a value depends on those of the group so far."""
        seats = self.data.members_of(group)
        so_far = [seat for seat in range(self.data.sizes[group]) if self._known[seats[seat]] >= 0]
        homophily = self.variant.homophily_site(name)
        shared = np.zeros(()) if homophily is None else self._sites[homophily]
        for seat in sorted(set(range(self.data.sizes[group])) - set(so_far)):
            mean = normals[seat][f"{name}_mean"]
            scale = normals[seat][f"{name}_scale"]
            weight = shared / (1 + (len(so_far) - 1) * shared) if so_far else 0 * shared
            left = (1 - shared) * (1 + len(so_far) * shared) / (1 + (len(so_far) - 1) * shared) if so_far else 1
            noise = generator_for(self.seed, f"{name} {self._streams[seats[seat]]}").normal(size=mean.shape)
            own[seat] = mean + weight * (own[so_far] - mean).sum(axis=0) + scale * np.sqrt(left) * noise
            so_far.append(seat)

    def _unseen_correlated(self, group: int, own: dict[str, np.ndarray], normals: list[Sites]) -> None:
        """The same for all parameters at once: first the part that the group shares, given its known members."""
        seats = self.data.members_of(group)
        mean, shared, apart = moments(self.variant, normals[0])
        is_known = self._known[seats] >= 0

        def noise(stream: str) -> np.ndarray:
            return generator_for(self.seed, stream).normal(size=mean.shape)[..., None]

        common = shared @ noise(f"shared {self._streams[seats[0]]}")
        between = shared @ shared.mT
        within = apart @ apart.mT
        if count := is_known.sum():  # move the draw by the regression on what is seen, less what it would have given
            seen = (stacked(self.variant, own)[: len(seats)][is_known].mean(axis=0) - mean)[..., None]
            imagined = common + apart @ noise(f"known {self._streams[seats[0]]}") / np.sqrt(count)
            common = common + between @ np.linalg.pinv(between + within / count) @ (seen - imagined)
        for seat in np.flatnonzero(~is_known):
            mean, _, apart = moments(self.variant, normals[seat])
            drawn = mean + (common + apart @ noise(f"own {self._streams[seats[seat]]}"))[..., 0]
            for name, value in unstacked(self.variant, drawn).items():
                own[name][seat] = value

    def of_group(self, group: int) -> Sites:
        """Each parameter that varies, as (seat, draw, ...)."""
        known = self._known[self.data.members_of(group)]
        own = {name: self._sites[name][:, known].swapaxes(0, 1) for name in self.variant.varying}
        normals = self._normals(group)
        if self.variant.correlated:
            self._unseen_correlated(group, own, normals)
        else:
            for name, values in own.items():
                self._unseen(name, group, values, normals)
        return own


def with_members_of(fit: xr.DataTree, posterior: xr.Dataset, data: Data, seed: int) -> xr.Dataset:
    known = find_labels(data.members, posterior["member"].values)
    if np.array_equal(known, np.arange(posterior.sizes["member"])):
        return posterior
    theirs = posterior.isel(member=known).assign_coords(member=data.members).drop_vars("group", errors="ignore")
    if (known >= 0).all():
        return theirs
    population = _Population(posterior, data, Variant.of(data, **options_of(fit)), seed)
    for group in np.unique(data.member_group[known < 0]):
        members = data.members_of(group)
        for name, values in population.of_group(int(group)).items():
            site = theirs[name].values
            site[:, :, members] = values.swapaxes(0, 1).reshape(*site.shape[:2], len(members), *site.shape[3:])
    return theirs.drop_vars("segment_probability", errors="ignore")
