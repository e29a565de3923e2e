"""`zoo.report`: one page about a fit, for someone who will not open a notebook."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError
from zoo.output import REPORT, PathLike, check_output, replacing
from zoo.priors.specs import in_words
from zoo.results.contents import about, data_of, has_segments
from zoo.spec import ModelSpec
from zoo.workflow.checks import check
from zoo.workflow.diagnose import NOT_CONVERGED, diagnose
from zoo.workflow.figures import is_simulated
from zoo.workflow.power_scaling import UNCLEAR
from zoo.workflow.quantities import Quantities, entries_of, interval, parameters
from zoo.workflow.refitting import declared_spec
from zoo.workflow.segments import segments
from zoo.workflow.sensitivity import PriorSets, sensitivity
from zoo.workflow.sensitivity_result import FITTED, Sensitivity, shown

_KINDS = {
    "_mean": "On average: {}",
    "_scale": "How much this differs from one to the next, as a standard deviation: {}",
    "_slope": "What each demographic adds to this: {}",
    "_segment": "On average in each segment: {}",
}
_OF_POPULATIONS = {
    "segment_share": "each segment's share, at the average demographics",
    "segment_overall_share": "each segment's share of the whole population",
    "membership_slope": "what each demographic adds to the log odds of belonging to a segment",
    "degrees_of_freedom": "the degrees of freedom of the population: the fewer, the more outlying households",
}


def _picture(figure: Figure) -> dict[str, str]:
    """As pixels, so that no label can become markup."""
    from matplotlib import pyplot

    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    pyplot.close(figure)
    return {"png": base64.b64encode(buffer.getvalue()).decode(), "title": figure.get_suptitle().replace(r"\$", "$")}


def _sign(draws: np.ndarray) -> str:
    if not np.ptp(draws):
        return "fixed"
    share = max(np.mean(draws > 0), np.mean(draws < 0))
    side = "above zero" if np.median(draws) > 0 else "below zero"
    if share <= 0.9:
        return "could be either side of zero"
    return f"almost surely {side}" if share > 0.99 else f"probably {side}"


def _meaning(site: str, meanings: Mapping[str, str]) -> str:
    for ending, words in _KINDS.items():
        if site not in meanings and site.removesuffix(ending) in meanings:
            return words.format(meanings[site.removesuffix(ending)])
    return meanings.get(site, site)


def _estimates(fit: xr.DataTree, spec: ModelSpec) -> list[dict[str, Any]]:
    sections = []
    meanings = _OF_POPULATIONS | dict(spec.meanings)
    for site, values in parameters(fit, spec).items():
        if str(site).endswith("_scale") and not values.any():  # all households share this block
            continue
        entries = entries_of(str(site), values)
        rows = {name: [*map(shown, interval(draws)), _sign(draws.values)] for name, draws in entries.items()}
        table = pd.DataFrame(rows.values(), list(rows), ["estimate", "from", "to", "in words"])
        has_no_sign = str(site).endswith(("_scale", "_share", "_freedom")) or site in spec.never_negative
        if has_no_sign and table["in words"].str.endswith("above zero").all():
            table = table.drop(columns="in words")
        meaning = _meaning(str(site), meanings)
        sections.append({"meaning": meaning if meaning == site else meaning[0].upper() + meaning[1:], "table": table})
    return sections


def _answers(sensitive: Sensitivity) -> pd.DataFrame:
    rows = (
        sensitive.table.xs(FITTED, level="prior")
        .loc[list(sensitive._conclusions), ["estimate", "5%", "95%"]]
        .map(shown)
    )
    flagged = sensitive.flagged
    unclear = sensitive.scaling.index[sensitive.scaling["diagnosis"] == UNCLEAR]
    depends = ["yes" if name in flagged else "cannot tell" if name in unclear else "no" for name in rows.index]
    return rows.set_axis(["estimate", "from", "to"], axis=1).assign(**{"depends on the prior": depends})


@in_64_bits
def report(
    fit: xr.DataTree,
    path: PathLike,
    *,
    quantities: Quantities | None = None,
    priors: PriorSets = None,
    refit: bool = True,
    progress: bool = True,
    model: Callable | None = None,
) -> Path:
    """Write a self-contained HTML page: the data, the verdict, estimates, plots, decisions, checks and sensitivity.

    It is one file with no script, and fetches nothing. It holds no row of the data, though its notes can name a few
    households. A part that this fit does not allow says so on the page.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    path
        The file to write.
    quantities
        As for `zoo.sensitivity`.
    priors
        As for `zoo.sensitivity`.
    refit
        As for `zoo.sensitivity`.
    progress
        Whether a refit shows its progress.
    model
        The model, if it is your own.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    facts = about(fit)
    target = check_output(path, REPORT)
    gaps = list[str]()

    def attempt(what: str, make: Callable[[], Any]) -> Any:
        try:
            return make()
        except InputError as error:
            gaps.append(f"{what} {error}")

    spec = attempt("The model cannot be run.", lambda: declared_spec(fit, model))
    spec, model = (spec, model) if spec else (ModelSpec(), None)

    def examine() -> Sensitivity:
        return sensitivity(fit, quantities, priors=priors, refit=refit, progress=progress, model=model)

    figures = [*spec.figures, lambda fit: segments(fit).plot()] if has_segments(fit) else spec.figures
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        asked = quantities is not None or priors is not None
        sensitive = examine() if asked else attempt("There is no prior sensitivity.", examine)
        checks = attempt("There are no predictive checks.", lambda: check(fit, model=model))
        pictures = [attempt("A plot is left out.", lambda plot=plot: _picture(plot(fit))) for plot in figures]  # type: ignore[misc]
    said = [str(warning.message) for warning in caught if warning.category is FitWarning]
    said = [sentence for sentence in said if sentence != NOT_CONVERGED]  # the verdict says so
    template = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = template.from_string(Path(__file__).with_suffix(".html").read_text("utf-8")).render(
        facts=facts,
        question=spec.description,
        simulated=is_simulated(fit),
        data=[line.strip() for line in repr(data_of(fit)).splitlines()] if spec.read and "data" in facts else [],
        verdict=diagnose(fit, model=model),
        answers=_answers(sensitive) if sensitive and sensitive._conclusions else None,
        pictures=list(filter(None, pictures)),
        estimates=_estimates(fit, spec),
        checks=checks and {"said": checks._sentences(), "table": checks._brief(), "picture": _picture(checks.plot())},
        sensitive=sensitive
        and {"said": sensitive._sentences(), "table": sensitive._brief(), "picture": _picture(sensitive.plot())},
        gaps=list(dict.fromkeys(gap for gap in [*gaps, *said] if not sensitive or gap not in sensitive._notes)),
        priors={key: in_words(spec) for key, spec in facts["priors"].items()},
    )
    with replacing(target) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return target
