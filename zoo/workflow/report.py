"""`zoo.report`: one page about a fit, for someone who will not open a notebook."""

import base64
import io
import itertools
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.backend.precision import in_64_bits
from zoo.errors import FitWarning, InputError, check_options
from zoo.output import REPORT, PathLike, check_output, replacing
from zoo.priors.specs import in_words
from zoo.results.contents import about, data_of, has_segments
from zoo.spec import Headline, ModelSpec
from zoo.workflow.checks import Checks, check
from zoo.workflow.diagnose import NOT_CONVERGED, diagnose
from zoo.workflow.figures import is_simulated, plot_estimates
from zoo.workflow.meanings import entry_in_words, site_and_labels, site_in_words
from zoo.workflow.placebo import Placebo
from zoo.workflow.placebo import placebo as fit_placebo
from zoo.workflow.power_scaling import UNCLEAR
from zoo.workflow.quantities import Quantities, entries_of, interval, parameters, rounded, with_range
from zoo.workflow.refitting import declared_spec
from zoo.workflow.segments import segments
from zoo.workflow.sensitivity import PriorSets, sensitivity
from zoo.workflow.sensitivity_result import FITTED, Sensitivity, shown

_MOST_PLOTTED = 8


def _picture(figure: Figure) -> dict[str, str]:
    """As pixels, so that no label can become markup."""
    from matplotlib import pyplot

    figure.savefig(buffer := io.BytesIO(), format="png", dpi=120)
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


def _estimates(fit: xr.DataTree, spec: ModelSpec) -> list[dict[str, Any]]:
    sections = []
    for site, values in parameters(fit, spec).items():
        if str(site).endswith("_scale") and not values.any():  # all households share this block
            continue
        entries = entries_of(str(site), values)
        rows = {
            site_and_labels(name)[1]: [*map(shown, interval(draws)), _sign(draws.values)]
            for name, draws in entries.items()
        }
        table = pd.DataFrame(rows.values(), list(rows), ["estimate", "from", "to", "in words"])
        has_no_sign = str(site).endswith(("_scale", "_share", "_freedom")) or site in spec.never_negative
        if has_no_sign and table["in words"].str.endswith("above zero").all():
            table = table.drop(columns="in words")
        sections.append({"meaning": site_in_words(str(site), spec.meanings), "table": table})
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


def _how_sure(headline: Headline, answers: pd.DataFrame | None, checks: Checks | None) -> str:
    name, draws = next(iter(headline.estimates.items()))
    _, low, high = (rounded(value, draws) for value in interval(draws))
    above = float((draws > 0).mean())
    chance = "over 99%" if above > 0.99 else "under 1%" if above < 0.01 else f"{above:.0%}"
    said = [
        f"For “{name}” we are 90% sure of a figure from {low} to {high}. The chance that it is above zero is {chance}."
    ]
    if low == high:
        said = []
    depends = set() if answers is None else set(answers["depends on the prior"])
    if "yes" in depends:
        said.append("Some of the answers move with what was assumed beforehand.")
    elif depends == {"no"}:
        said.append("The answers hold under other starting assumptions.")
    if checks and checks.flagged:
        said.append(f"The model fails {len(checks.flagged)} of its {len(checks.table)} checks against the data.")
    return " ".join(said)


def _first_screen(fit: xr.DataTree, headline: Headline) -> dict[str, Any]:
    estimates = dict(itertools.islice(headline.estimates.items(), _MOST_PLOTTED))
    picture = _picture(plot_estimates(fit, "", estimates, headline.unit))
    description = "; ".join(f"{name}: {with_range(draws)}" for name, draws in estimates.items())
    return {"answer": headline.answer, "picture": picture | {"title": description}, "table": headline.table}


@in_64_bits
def report(
    fit: xr.DataTree,
    path: PathLike,
    *,
    answer: Any = None,
    placebo: Placebo | None = None,
    quantities: Quantities | None = None,
    priors: PriorSets = None,
    refit: bool = True,
    progress: bool = True,
    model: Callable | None = None,
    **options: Any,
) -> Path:
    """Write a page to hand over. It opens with the question, the answer, how sure that is, a placebo and one picture.

    The statistician's part follows, with the data, the verdict, the checks, the sensitivity and every estimate. The
    placebo is one more fit, and the sensitivity may need two.

    It is one HTML file with no script, and fetches nothing. It holds no row of the data, though its notes can name a
    few households. A part that this fit does not allow says so on the page.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    path
        The file to write.
    answer
        What the page opens with: the result of `zoo.what_if` or of `baskets.promotion_plan`, or a `zoo.Headline`. The
        default is the model's main question.
    placebo
        A result of `zoo.placebo`, so that it need not be fitted again.
    quantities
        As for `zoo.sensitivity`.
    priors
        As for `zoo.sensitivity`.
    refit
        Whether to make the fits that the placebo and the sensitivity need. Without them the page is quick, and says so.
    progress
        Whether a refit shows its progress.
    model
        The model, if it is your own.
    **options
        The model's own. Baskets takes those of `promotion_plan`, such as `margin`, and then opens with that plan.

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

    check_options(
        options, None if answer is not None else spec.headline, 1, "answer", "placebo", "quantities", "priors", "refit"
    )
    if answer is not None and not (isinstance(answer, Headline) or hasattr(answer, "headline")):
        raise InputError(f"answer= cannot be a {type(answer).__name__}. Give the result of zoo.what_if, or a plan.")

    def opening() -> Headline | None:
        if answer is not None:
            return answer if isinstance(answer, Headline) else answer.headline()
        return spec.headline(fit, **options) if spec.headline else None

    def examine() -> Sensitivity:
        asked = quantities
        if headline and headline.quantities:
            asked = {**headline.quantities, **(quantities or {})}
        return sensitivity(fit, asked, priors=priors, refit=refit, progress=progress, model=model)

    figures = [*spec.figures, lambda fit: segments(fit).plot()] if has_segments(fit) else spec.figures
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        headline = opening() if options else attempt("The main question has no answer.", opening)
        is_asked = quantities is not None or priors is not None
        sensitive = examine() if is_asked else attempt("There is no prior sensitivity.", examine)
        checks = attempt("There are no predictive checks.", lambda: check(fit, model=model))
        pictures = [attempt("A plot is left out.", lambda plot=plot: _picture(plot(fit))) for plot in figures]  # type: ignore[misc]
        if placebo is None and refit and spec.placebo:
            with warnings.catch_warnings(action="ignore", category=FitWarning):  # its own result has the verdict
                placebo = attempt("There is no placebo.", lambda: fit_placebo(fit, progress=progress, model=model))
    said = [str(warning.message) for warning in caught if warning.category is FitWarning]
    said = [sentence for sentence in said if sentence != NOT_CONVERGED]  # the verdict says so
    answers = _answers(sensitive) if sensitive and sensitive._conclusions else None
    sensitive = sensitive and sensitive._renamed(partial(entry_in_words, meanings=spec.meanings))
    template = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = template.from_string(Path(__file__).with_suffix(".html").read_text("utf-8")).render(
        facts=facts,
        question=headline.question if headline else spec.description,
        first=headline and _first_screen(fit, headline) | {"sure": _how_sure(headline, answers, checks)},
        placebo=placebo and {"passed": placebo.passed, "said": placebo._sentences(), "table": placebo._brief()},
        simulated=is_simulated(fit),
        data=[line.strip() for line in repr(data_of(fit)).splitlines()] if spec.read and "data" in facts else [],
        verdict=diagnose(fit, model=model),
        answers=answers,
        pictures=list(filter(None, pictures)),
        estimates=_estimates(fit, spec),
        checks=checks and {"said": checks._sentences(), "table": checks._brief(), "picture": _picture(checks.plot())},
        sensitive=sensitive
        and {
            "said": sensitive._sentences(),
            "table": sensitive._brief(),
            "picture": _picture(sensitive.plot(list(sensitive._conclusions) or None)),
        },
        gaps=list(dict.fromkeys(gap for gap in [*gaps, *said] if not sensitive or gap not in sensitive._notes)),
        priors={key: in_words(spec) for key, spec in facts["priors"].items()},
    )
    with replacing(target) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return target
