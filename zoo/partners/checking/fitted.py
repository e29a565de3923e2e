"""A fit's members, draw by draw."""

import numpy as np
import xarray as xr

from zoo import Draws
from zoo.backend.precision import in_64_bits
from zoo.errors import InputError
from zoo.partners.data.checked import Data
from zoo.partners.density.controls import with_controls
from zoo.partners.density.parameters import Tastes, Variant
from zoo.partners.likelihood import free_values
from zoo.results.contents import check_model


class Members(Draws):
    def __init__(self, fit: xr.DataTree, data: Data | None = None, draws: int | None = None, seed: int = 0) -> None:
        check_model(fit, "partners")
        super().__init__(fit, data, draws, seed)
        self.variant = Variant.of(self.data, **self.options)
        self.data = with_controls(self.data, self.variant.controls)
        partners = 0 if self.variant.interaction == "none" else self.data.partners.max()
        estimated = {"partner effect": self.variant.has_effect, "log_decay": "log_decay" in self.variant.names}
        for needs, name in enumerate(estimated, start=1):
            if partners >= needs and not estimated[name]:
                problem = f"Nobody in the fit has as many partners as some have here, so it has no {name}."
                raise InputError(f"{problem} Fit again with such groups, or leave them out.")

    def values(self, groups: np.ndarray) -> dict[str, np.ndarray]:
        """Each (seat, draw, group), after any axis of terms, and with length 1 where it does not vary."""
        seats = self.data.members_of(groups)
        # Each of these is (group, seat, draw, ...).
        own = {name: np.moveaxis(self.sites[name][:, seats], 0, 2) for name in self.variant.varying}
        own |= {name: self.sites[f"{name}_mean"][None, None] for name in self.variant.common}
        own |= {name: self.sites[name][None, None] for name in self.variant.shared_sites}
        return {name: values.transpose(*range(3, values.ndim), 1, 2, 0) for name, values in own.items()}

    def tastes(self, groups: np.ndarray) -> Tastes:
        added = {name: self.sites[name][:, None] for name in self.variant.added}
        shape = self.data.sizes[groups].max(), self.count, len(groups)
        return Tastes.of(self.values(groups) | added, self.variant, shape)

    @in_64_bits
    def free_values(self, tastes: Tastes, covariates: np.ndarray) -> np.ndarray:
        """Of buying alone for nothing. `covariates` have their terms first, and then broadcast with the tastes."""
        return np.asarray(free_values(tastes, list(covariates), self.variant))
