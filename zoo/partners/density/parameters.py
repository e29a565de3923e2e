"""The variants of the model, and what their parameters mean member by member."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from zoo import Block, Extension
from zoo.errors import InputError, check_whole, choose_from
from zoo.partners.data.checked import Data
from zoo.partners.data.links import MOST_MEMBERS
from zoo.partners.density.controls import ERROR, HISTORY, OCCASION

SENSITIVITY = "log_price_sensitivity"
# The best measured comes last, where the geometry's frozen scales matter least.
NAMES = ("log_decay", "log_partner_effect", "utility", SENSITIVITY, "taste")
# Where the effect can be zero it has no logarithm, so members differ by a factor on the median's. So do their shocks.
RELATIVE_EFFECT, RELATIVE_SHOCK = "log_relative_effect", "logit_relative_shock"
SPECIFICATIONS = ("extended", "paper")
INTERACTIONS = ("equilibrium", "covariate", "none")
_SHORT = {"effect": "log_partner_effect", "decay": "log_decay", "price": SENSITIVITY}
_NEARBY = 4  # members of a neighbourhood, unless the user says
MOST_SEATS = 12  # in a plate of groups, where each is padded to the largest


class Variant(NamedTuple):
    interaction: str
    names: tuple[str, ...]  # of the parameters that the data and the options leave
    varying: tuple[str, ...]
    homophily: bool
    logged: int | None  # the price's position among the terms, if its coefficient is held negative
    shared_shock: bool
    correlated: bool
    neighbourhood: int | None
    by_member: bool  # whether the plate is of members, and not of groups
    is_extended: bool
    has_effect: bool
    is_skewed: bool  # whether the shared shock may be
    controls: tuple[str, ...]
    seats: int  # in the largest fitted group
    terms: tuple[str, ...]
    price: int | None  # its position among them
    extension: Extension | None

    @classmethod
    def of(
        cls,
        data: Data,
        varying: str | Sequence[str],
        negative_price: bool,
        homophily: bool,
        interaction: str,
        shared_shock: bool | None = False,
        correlated: bool = False,
        neighbourhood: int | None = None,
        specification: str = "paper",
        habit: bool | None = None,
        occasion_shock: bool | None = None,
        extension: Extension | None = None,
        **_: Any,
    ) -> "Variant":
        if not isinstance(data, Data):
            raise InputError(f"The model takes what partners.read returns, not a {type(data).__name__}. Read it first.")
        for option, given, allowed in (
            ("interaction", interaction, INTERACTIONS),
            ("specification", specification, SPECIFICATIONS),
        ):
            if given not in allowed:
                raise InputError(f"{option}={given!r} cannot be used. {choose_from(given, allowed)}")
        if isinstance(extension, Extension) and any(block.varies for block in extension.blocks.values()):
            raise InputError("In partners, an extension's blocks are the same for everyone. Give them varies=False.")
        if negative_price and data.price is None:
            raise InputError("negative_price=True needs a price. Name its term with price= in partners.read.")
        asked = [_SHORT.get(name, name) for name in ([varying] if isinstance(varying, str) else varying or [])]
        if unknown := [name for name in asked if name not in (*NAMES, "all", "none")]:
            raise InputError(f"varying= cannot hold {unknown[0]!r}. {choose_from(unknown[0], [*NAMES, 'all', 'none'])}")
        if SENSITIVITY in asked and not negative_price:
            raise InputError('The price varies by itself only with negative_price=True. Add that, or vary "utility".')
        if neighbourhood is not None:
            check_whole("neighbourhood", neighbourhood, 2, MOST_MEMBERS)
        fitted = data.fitted or data
        largest = int(fitted.sizes.max())
        if shared_shock and largest == 1:
            raise InputError("Every group has one member, so no shock is shared. Leave shared_shock out.")
        is_extended = specification == "extended"
        if shared_shock is None:
            shared_shock = is_extended and largest > 1
        partners = 0 if interaction == "none" else fitted.partners.max()
        has = partners > 1, partners > 0, len(data.terms) > negative_price, negative_price, True
        names = tuple(name for name, kept in zip(NAMES, has, strict=True) if kept)
        differing = tuple(name for name in names if name in asked or "all" in asked)
        if is_extended:
            kept = {RELATIVE_SHOCK: shared_shock, RELATIVE_EFFECT: partners > 0}
            relative = [name for name in kept if kept[name] and {"log_partner_effect", "all"}.intersection(asked)]
            names = (*relative, *(name for name in names if name != "log_partner_effect"))
            differing = (*relative, *(name for name in differing if name != "log_partner_effect"))
        by_member = largest > MOST_SEATS
        alike = bool(differing) if correlated else "taste" in differing
        alike = alike and homophily and largest > 1 and not by_member
        if correlated and not alike:
            raise InputError(
                "correlated=True needs homophily=True, parameters that vary, and a largest group of 2 to "
                f"{MOST_SEATS} members. Leave it out."
            )
        logged = data.price if negative_price else None
        return cls(
            *(interaction, names, differing, alike, logged, shared_shock, correlated, neighbourhood, by_member),
            is_extended=is_extended,
            has_effect=bool(partners > 0),
            # A large group's purchases measure each shock, so their distribution matters little.
            is_skewed=is_extended and shared_shock and largest <= (neighbourhood or MOST_MEMBERS),
            controls=_controls(fitted, is_extended, habit, occasion_shock),
            seats=largest,
            terms=tuple(data.terms),
            price=data.price,
            extension=extension,
        )

    @property
    def shared_sites(self) -> tuple[str, ...]:
        """The sites that behaviour depends on, besides those of `names`."""
        kept = {
            "shock_scale": self.shared_shock,
            "shock_skew": self.is_skewed,
            "partner_effect_median": self.is_extended and self.has_effect,
        }
        return *(name for name in kept if kept[name]), *self.controls

    @property
    def covariate_names(self) -> list[str]:
        """Of the data's covariates, once the controls follow them. The errors have one for each term."""
        return [*self.terms, *(name for name in self.controls for _ in (self.terms if name == ERROR else [name]))]

    @property
    def added(self) -> Mapping[str, Block]:
        return self.extension.blocks if self.extension else {}

    @property
    def is_centred(self) -> bool:
        """Whether a large group's nodes follow each occasion's likely shock."""
        return self.is_extended and not self.is_skewed

    @property
    def nearby(self) -> int:
        """The most members of a neighbourhood."""
        return self.neighbourhood or _NEARBY

    def is_exact(self, sizes: np.ndarray) -> np.ndarray:
        """Whether the likelihood is, for groups of these sizes."""
        return sizes <= (self.neighbourhood or MOST_MEMBERS)

    def seated(self, data: Data, run: slice) -> np.ndarray:
        """The members whose `Tastes` serve a run of groups, as (seat, group).

        Where one group may be far larger than the rest, they are (1, member) for all members, and nothing is padded.
        """
        return np.arange(len(data.members))[None] if self.by_member else data.members_of(run).T

    def places(self, data: Data, run: slice, group: np.ndarray, seat: np.ndarray) -> np.ndarray:
        """The flat positions in that array of these groups' seats."""
        return data.first_member[group] + seat if self.by_member else seat * (run.stop - run.start) + group - run.start

    def homophily_site(self, name: str) -> str | None:
        """The site that says how alike a group's members are in this parameter, if they are."""
        if name == "taste":
            return "homophily" if self.homophily else None
        is_a_groups = name == RELATIVE_SHOCK and not self.by_member
        return f"{name}_homophily" if self.correlated or is_a_groups else None

    @property
    def common(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.varying)

    @property
    def offset(self) -> tuple[str, ...]:
        """The slopes that a taste is sampled net of. The geometry copes with the rest, which are linear."""
        return *self.common, *{SENSITIVITY}.intersection(self.varying)

    def site(self, name: str) -> str:
        """A parameter that all members share is its own mean."""
        return name if name in self.varying else f"{name}_mean"


def has_shock(options: Mapping[str, Any]) -> bool:
    """Whether a fit's options ask for the shared shock."""
    given = options["shared_shock"]
    return options["specification"] == "extended" if given is None else given


def _controls(data: Data, is_extended: bool, habit: bool | None, occasion_shock: bool | None) -> tuple[str, ...]:
    can_share_occasions = len(data.groups) > 1 and data.instrumented is None
    if occasion_shock and not can_share_occasions:
        raise InputError(
            "occasion_shock=True needs two groups or more, and no instruments, whose markets have shocks already. "
            "Leave it out."
        )
    habit = is_extended if habit is None else habit
    occasion_shock = is_extended and can_share_occasions if occasion_shock is None else occasion_shock
    kept = dict(zip((*HISTORY, OCCASION), (habit, habit and data.partners.any(), occasion_shock), strict=True))
    kept[ERROR] = occasion_shock and bool(data.terms)
    return tuple(name for name in kept if kept[name])


def _average_sensitivity(sites: Mapping[str, Any]) -> Any:
    return jnp.exp(sites[f"{SENSITIVITY}_mean"] + sites.get(f"{SENSITIVITY}_scale", 0.0) ** 2 / 2)


def at_average_covariates(data: Data, variant: Variant, names: Sequence[str], sites: Mapping[str, Any]) -> Any:
    """What the average covariates add to utility on average, through the slopes among `names`."""
    average = data.average_covariates[: len(data.terms)]
    total = 0.0
    if "utility" in names:
        total += sites["utility_mean"] @ average[np.arange(len(average)) != variant.logged]
    if SENSITIVITY in names:
        total -= _average_sensitivity(sites) * average[variant.logged]
    return total


def beyond_the_average(data: Data, variant: Variant, sites: Mapping[str, Any], own: Mapping[str, Any]) -> Any:
    """What the average price adds to each member's utility, less what it adds on average."""
    return (_average_sensitivity(sites) - jnp.exp(own[SENSITIVITY])) * data.average_covariates[variant.logged]


class Tastes(NamedTuple):
    """Members' parameters as behaviour uses them, all of one shape but for slopes that everyone shares."""

    taste: Any
    slopes: list  # for each term, and then each control
    effect: Any
    decay: Any
    shock_scale: Any
    demand_shock: Any = None  # for each market, if there are instruments
    shock_skew: Any = 0.0
    added: Any = None  # an extension's blocks by name, each with its own axes last

    @classmethod
    def of(cls, values: Mapping[str, Any], variant: Variant, shape: tuple[int, ...]) -> "Tastes":
        """From NumPy or JAX values that broadcast to `shape`, those of `utility` after a first axis of terms."""
        xp = np if isinstance(values["taste"], np.ndarray) else jnp
        slopes = list(values.get("utility", []))
        if variant.logged is not None:
            slopes.insert(variant.logged, -xp.exp(values[SENSITIVITY]))
        for name in variant.controls:
            slopes += list(values[name]) if name == ERROR else [values[name]]
        decay, effect = (xp.exp(values[name]) if name in values else 0.0 for name in NAMES[:2])
        if "partner_effect_median" in variant.shared_sites:
            effect = values["partner_effect_median"] * xp.exp(values.get(RELATIVE_EFFECT, 0.0))
        # At most twice the median's. With no limit, one odd group gets a huge shock of its own, in a second mode.
        relative_shock = 2 / (1 + xp.exp(-values.get(RELATIVE_SHOCK, 0.0)))
        shock_scale = values.get("shock_scale", 0.0) * relative_shock
        by_member = (xp.broadcast_to(parameter, shape) for parameter in (values["taste"], effect, decay, shock_scale))
        taste, effect, decay, shock_scale = by_member
        added = {name: values[name] for name in variant.added}
        return cls(
            taste, slopes, effect, decay, shock_scale, values.get("demand_shock"), values.get("shock_skew", 0.0), added
        )


def skewed(normal: Any, skew: Any) -> Any:
    """A shock with mean 0 and variance 1, from a standard normal one. Its skewness is about six times `skew`."""
    return (normal + skew * (normal**2 - 1)) / (1 + 2 * skew**2) ** 0.5
