"""A fit's members, draw by draw: their own parameters if the fit knows them, and else drawn from the population."""

import numpy as np
import xarray as xr

from zoo.errors import InputError
from zoo.partners.data import Data
from zoo.partners.parameters import Tastes, Variant
from zoo.results.contents import about, check_model, data_of
from zoo.results.draws import SAMPLE, posterior_of, with_pooled_draws
from zoo.results.streams import generator_for, stream_names
from zoo.tables import find_labels


class Members:
    """Those of `data`, or the fitted ones. Draws of all chains share one axis."""

    def __init__(self, fit: xr.DataTree, data: Data | None = None, draws: int | None = None, seed: int = 0) -> None:
        check_model(fit, "partners")
        self.data, self.seed = data_of(fit) if data is None else data, seed
        self.variant, self.posterior = Variant.of(self.data, **about(fit)["options"]), posterior_of(fit, draws)
        self.shape = tuple(self.posterior.sizes[dim] for dim in SAMPLE)
        self.draws = int(np.prod(self.shape))
        self._sites = {
            str(name): site.transpose(*SAMPLE, ...).values.reshape(self.draws, *site.shape[2:])
            for name, site in self.posterior.items()
        }
        fitted = self.posterior["member"].values if self.variant.varying else self.data.members
        self._known, self._streams = find_labels(self.data.members, fitted), stream_names(self.data.members, fitted)
        partners = 0 if self.variant.interaction == "none" else self.data.links.sum(axis=2).max()
        for name, needs in (("log_partner_effect", 1), ("log_decay", 2)):
            if partners >= needs and name not in self.variant.names:
                problem = f"Nobody in the fit has as many partners as some have here, so it has no {name}."
                raise InputError(f"{problem} Fit again with such groups, or leave them out.")

    def _unseen(self, name: str, group: int, own: np.ndarray) -> None:
        """Fill in a group's (seat, draw, ...). With homophily, a taste depends on those of the group so far."""
        seats, mean, scale = self.data.seats[group], self._sites[f"{name}_mean"], self._sites[f"{name}_scale"]
        so_far = [seat for seat in range(self.data.sizes[group]) if self._known[seats[seat]] >= 0]
        shared = self._sites["homophily"] if name == "taste" and self.variant.homophily else np.zeros(())
        for seat in sorted(set(range(self.data.sizes[group])) - set(so_far)):
            weight = shared / (1 + (len(so_far) - 1) * shared) if so_far else 0 * shared
            left = 1 - len(so_far) * shared * weight
            noise = generator_for(self.seed, f"{name} {self._streams[seats[seat]]}").normal(size=mean.shape)
            own[seat] = mean + weight * (own[so_far] - mean).sum(axis=0) + scale * np.sqrt(left) * noise
            so_far.append(seat)

    def values(self, groups: np.ndarray) -> dict[str, np.ndarray]:
        """Each (seat, draw, group), after any axis of terms, and with length 1 where it does not vary."""
        seats, found = self.data.seats[groups, : self.data.sizes[groups].max()], {}
        for name in self.variant.names:
            own = self._sites[self.variant.site(name)]
            if name in self.variant.varying:
                own = own[:, self._known[seats]].swapaxes(0, 1).swapaxes(1, 2)  # (group, seat, draw, ...)
                for at in np.flatnonzero(((self._known[seats] < 0) & (seats >= 0)).any(axis=1)):
                    self._unseen(name, groups[at], own[at])
            else:
                own = own[None, None]
            found[name] = own.transpose(*range(3, own.ndim), 1, 2, 0)
        return found

    def tastes(self, groups: np.ndarray) -> Tastes:
        return Tastes.of(self.values(groups), self.variant, (self.data.sizes[groups].max(), self.draws, len(groups)))

    def result(self, variables: dict[str, tuple], **coords: object) -> xr.Dataset:
        """From {name: (dimensions, values whose first axis is the draws)}."""
        return with_pooled_draws(self.posterior, variables, **coords)
