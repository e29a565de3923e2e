"""A fit's members, draw by draw: their own parameters if the fit knows them, and else drawn from the population."""

import numpy as np
import xarray as xr
from scipy.special import softmax

from zoo.errors import InputError
from zoo.partners.data.checked import Data
from zoo.partners.density.controls import with_controls
from zoo.partners.density.parameters import Tastes, Variant
from zoo.partners.density.population import moments, stacked, unstacked
from zoo.results.contents import about, check_model, data_of
from zoo.results.posterior import SAMPLE, posterior_of, with_pooled_draws
from zoo.results.streams import generator_for, stream_names
from zoo.tables import find_labels

Sites = dict[str, np.ndarray]


class Members:
    """Those of `data`, or the fitted ones. Draws of all chains share one axis."""

    def __init__(self, fit: xr.DataTree, data: Data | None = None, draws: int | None = None, seed: int = 0) -> None:
        check_model(fit, "partners")
        self.data = data_of(fit) if data is None else data
        self.seed = seed
        self.variant = Variant.of(self.data, **about(fit)["options"])
        self.posterior = posterior_of(fit, draws)
        self.data = with_controls(self.data, self.variant.controls)
        self.shape = tuple(self.posterior.sizes[dim] for dim in SAMPLE)
        self.draws = int(np.prod(self.shape))
        self._sites = {
            str(name): site.transpose(*SAMPLE, ...).values.reshape(self.draws, *site.shape[2:])
            for name, site in self.posterior.items()
        }
        fitted = self.posterior["member"].values if self.variant.varying else self.data.members
        self._known = find_labels(self.data.members, fitted)
        self._streams = stream_names(self.data.members, fitted)
        partners = 0 if self.variant.interaction == "none" else self.data.links.sum(axis=2).max()
        estimated = {"partner effect": self.variant.has_effect, "log_decay": "log_decay" in self.variant.names}
        for needs, name in enumerate(estimated, start=1):
            if partners >= needs and not estimated[name]:
                problem = f"Nobody in the fit has as many partners as some have here, so it has no {name}."
                raise InputError(f"{problem} Fit again with such groups, or leave them out.")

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

        seats = self.data.seats[group, : self.data.sizes[group]]
        return list(map(drawn, seats[:, None])) if self.variant.by_member else [drawn(seats)] * len(seats)

    def _unseen(self, name: str, group: int, own: np.ndarray, normals: list[Sites]) -> None:
        """Fill in a group's (seat, draw, ...). With homophily, a value depends on those of the group so far."""
        seats = self.data.seats[group]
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
        seats = self.data.seats[group, : self.data.sizes[group]]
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

    def values(self, groups: np.ndarray) -> dict[str, np.ndarray]:
        """Each (seat, draw, group), after any axis of terms, and with length 1 where it does not vary."""
        seats = self.data.seats[groups, : self.data.sizes[groups].max()]
        # Each of these is (group, seat, draw, ...).
        own = {name: np.moveaxis(self._sites[name][:, self._known[seats]], 0, 2) for name in self.variant.varying}
        for at in np.flatnonzero(((self._known[seats] < 0) & (seats >= 0)).any(axis=1)):
            normals = self._normals(groups[at])
            if self.variant.correlated:
                self._unseen_correlated(groups[at], {name: each[at] for name, each in own.items()}, normals)
            else:
                for name, each in own.items():
                    self._unseen(name, groups[at], each[at], normals)
        own |= {name: self._sites[f"{name}_mean"][None, None] for name in self.variant.common}
        own |= {name: self._sites[name][None, None] for name in self.variant.shared_sites}
        return {name: each.transpose(*range(3, each.ndim), 1, 2, 0) for name, each in own.items()}

    def tastes(self, groups: np.ndarray) -> Tastes:
        return Tastes.of(self.values(groups), self.variant, (self.data.sizes[groups].max(), self.draws, len(groups)))

    def result(self, variables: dict[str, tuple], **coords: object) -> xr.Dataset:
        """From {name: (dimensions, values whose first axis is the draws)}."""
        return with_pooled_draws(self.posterior, variables, **coords)
