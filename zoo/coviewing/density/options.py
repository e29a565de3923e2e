"""Which of the allowances for shared causes a model makes."""

from typing import NamedTuple

from zoo.coviewing.data.reading import Data
from zoo.coviewing.density import context
from zoo.errors import InputError, choose_from

SPECIFICATIONS = ("extended", "paper")


class Parts(NamedTuple):
    """Each is an option of `coviewing.model`."""

    shared_shock: bool
    absence: bool
    spells: bool
    routines: bool
    panel: bool
    confounding: bool

    @classmethod
    def of(
        cls, data: Data, specification: str, interaction: bool, rival: str | None, asked: dict[str, bool | None]
    ) -> "Parts":
        """A part that is not `asked` for follows the specification, as far as it applies to the data."""
        if specification not in SPECIFICATIONS:
            raise InputError(
                f"There is no specification {specification!r}. {choose_from(specification, SPECIFICATIONS)}"
            )
        for name, value in asked.items():
            if value not in (None, True, False):
                raise InputError(f"{name}={value!r} cannot be used. Give True or False.")
            if value and rival is not None:
                raise InputError(f"{name}=True cannot be used with a rival. Leave out one of the two.")
        has_times = context.days_and_times(data) is not None
        if asked["routines"] and not has_times:
            raise InputError(
                "routines=True needs the time of day. Give coviewing.read occasions that are dates with times, "
                "or name the day in day=."
            )
        if asked["confounding"] and not interaction:
            raise InputError(
                "confounding=True would act as the interaction that is left out. Leave out one of the two."
            )
        is_extended = specification == "extended" and rival is None
        applies = {"absence": data.available is None, "routines": has_times, "confounding": interaction}
        usual = {name: is_extended and applies.get(name, True) for name in cls._fields}
        return cls(*(bool(usual[name] if asked[name] is None else asked[name]) for name in cls._fields))

    def context_terms(self, data: Data) -> tuple[str, ...]:
        """The labels of the site `context`, without any that would repeat another parameter or be all 0."""
        fitted = data.history or data
        has_genres = len(data.genres) > 1
        has_routines = self.routines and context.rhythms(fitted).routine.any()
        is_used = {
            context.OWN_SPELL: self.spells and has_genres,
            context.OTHERS_SPELL: self.spells,
            context.OTHERS_SHOW: self.spells and has_genres,
            context.OWN_ROUTINE: has_routines,
            context.OTHERS_ROUTINE: has_routines,
            context.OWN_ROUTINE_IN_SPELL: has_routines and self.spells,
            context.OTHERS_ROUTINE_IN_SPELL: has_routines and self.spells,
            context.PANEL: self.panel and context.rhythms(fitted).panel.any(),
        }
        return tuple(term for term in is_used if is_used[term])
