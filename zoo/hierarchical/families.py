"""The choice of a population's distribution."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, TypeAlias

from zoo.errors import InputError, check_whole, choose_from

_NAMED = ("normal", "student_t")


@dataclass(frozen=True)
class Mixture:
    """A population of segments, each of them normal. Which one a household belongs to is summed out.

    Parameters
    ----------
    segments
        Their number. One segment is the normal population.
    membership
        Whether the chance of belonging to each depends on the demographics, by a multinomial logit.
    own_covariance
        Whether each has its own scales and correlations. By default they differ only in their means.

    Examples
    --------
    >>> fit = zoo.fit(coviewing.model, data, population=zoo.Mixture(2))
    >>> zoo.segments(fit)
    """

    segments: int
    membership: bool = False
    own_covariance: bool = False

    def __post_init__(self) -> None:
        check_whole("segments", self.segments, 1)
        for name in ("membership", "own_covariance"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name}={getattr(self, name)!r} cannot be used. Give True or False.")

    def as_plain_data(self) -> dict[str, Any]:
        """The form in which a fit stores it, which `population=` takes too."""
        return asdict(self)


FamilyChoice: TypeAlias = str | int | Mixture | dict[str, Any]


def family_of(choice: FamilyChoice) -> str | Mixture:
    """A number stands for so many segments, and a dict for the arguments of `Mixture`."""
    if isinstance(choice, Mapping):
        known = [field.name for field in fields(Mixture)]
        if "segments" not in choice or not set(choice) <= set(known):
            raise InputError(
                f"A mixture needs 'segments', and may have {known[1]!r} and {known[2]!r}. Correct the dict."
            )
        choice = Mixture(**choice)
    if isinstance(choice, str):
        if choice not in _NAMED:
            raise InputError(f"There is no population {choice!r}. {choose_from(choice, [*_NAMED, 'zoo.Mixture(k)'])}")
        return choice
    mixture = choice if isinstance(choice, Mixture) else Mixture(choice)
    return mixture if mixture.segments > 1 else "normal"
