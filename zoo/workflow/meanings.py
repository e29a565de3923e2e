"""The parameters in words, for those who do not know the model's names for them."""

from collections.abc import Mapping

_KINDS = {
    "_mean": "On average: {}",
    "_scale": "How much this differs from one to the next, as a standard deviation: {}",
    "_slope": "What each demographic adds to this: {}",
    "_segment": "On average in each segment: {}",
}
_OF_POPULATIONS = {
    "segment_share": "each segment's share, at the average demographics",
    "segment_distinctness": "how far apart the segments lie: near 0 they are one population",
    "segment_overall_share": "each segment's share of the whole population",
    "membership_slope": "what each demographic adds to the log odds of belonging to a segment",
    "degrees_of_freedom": "the degrees of freedom of the population: the fewer, the more outlying households",
}


def site_in_words(site: str, meanings: Mapping[str, str]) -> str:
    """A site that has no meaning keeps its name."""
    meanings = _OF_POPULATIONS | dict(meanings)
    if site in meanings:
        return meanings[site][0].upper() + meanings[site][1:]
    for ending, words in _KINDS.items():
        if site.removesuffix(ending) in meanings:
            return words.format(meanings[site.removesuffix(ending)])
    return site


def site_and_labels(entry: str) -> tuple[str, str]:
    """From a name such as `utility[age]`."""
    site, _, labels = entry.partition("[")
    return site, labels.removesuffix("]")


def entry_in_words(entry: str, meanings: Mapping[str, str]) -> str:
    site, labels = site_and_labels(entry)
    words = site_in_words(site, meanings)
    return entry if words == site else f"{words} ({labels})" if labels else words
