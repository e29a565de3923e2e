"""`zoo.table`, in every format."""

from functools import cache

import numpy as np
import openpyxl
import pytest
from bs4 import BeautifulSoup

import zoo
from tests.fits import from_tight_priors
from zoo import adoption

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
AWKWARD = r"=1+1 <b>|&_%$x$ \input{a} [é]"


@cache
def fit_of(effect="1", households=40):
    data = adoption.read(adoption.simulate(households=households).table, utility="own", effect=effect, excluded="own")
    return from_tight_priors("adoption", data, 20, specification="paper")


@cache
def table():
    return zoo.table({"Game": fit_of(), AWKWARD: fit_of(None)}, labels={"own": AWKWARD})


def numbers(cell):
    return [float(word.strip("()").replace(",", "")) for word in cell.split() if word != "to"]


def test_the_cells_are_the_fits_own_figures():
    cells = table().cells
    own = fit_of()["posterior"]["utility"].sel(utility_term="own")
    points = 100 * adoption.marginal_effects(fit_of())["equilibrium"]
    for row, draws in {("utility", AWKWARD): own, ("Marginal effects", "points from own"): points}.items():
        ends = np.quantile(draws, [0.5, 0.05, 0.95])
        assert numbers(cells.loc[row, "Game"]) == pytest.approx(ends, abs=np.ptp(ends) / 20)
    scores = zoo.compare({"Game": fit_of(), "other": fit_of(None)}).loc["Game", ["elpd", "se"]].tolist()
    assert numbers(cells.loc[("Fit", "elpd (SE)"), "Game"]) == pytest.approx(scores, abs=0.051)
    assert cells.loc[("effect", "Intercept"), AWKWARD] == "" and "simulated" in table().note
    assert cells.loc["Fit"].loc[["Households", "Converged"], "Game"].tolist() == ["40", "NO"]


def test_fits_of_different_rows_get_no_elpd_and_the_table_says_why():
    found = zoo.table([fit_of(), fit_of(households=30)], effects={}, sites="correlation")
    assert "different outcomes" in found.note and "elpd (SE)" not in found.cells.loc["Fit"].index
    assert found.cells.index[0] == ("Other parameters", "correlation") and list(found.cells) == ["(1)", "(2)"]


def test_labels_stay_text_in_every_format(tmp_path):
    sheet = openpyxl.load_workbook(table().write(tmp_path / "a.xlsx")).active
    assert [(cell.value, cell.data_type) for cell in (sheet["C1"], sheet["A4"])] == [(AWKWARD, "s")] * 2
    page = BeautifulSoup(table().write(tmp_path / "a.html").read_text("utf-8"), "html.parser")
    assert page.find_all("th")[2].get_text().strip() == AWKWARD
    markdown = table().write(tmp_path / "a.md").read_text("utf-8")
    assert r"=1+1 &lt;b&gt;\|&amp;\_%\$x\$ \\input{a} \[é\]" in markdown
    latex = table().write(tmp_path / "a.tex").read_text("utf-8")
    assert r"\&\_\%\$x\$ {\textbackslash}input\{a\}" in latex and r"\input" not in latex
    assert all(line.replace(r"\&", "").count("&") == 2 for line in latex.splitlines() if line.endswith(r"\\"))


@pytest.mark.parametrize("ending", ["tex", "md", "html", "xlsx"])
def test_only_an_earlier_table_is_replaced(ending, tmp_path):
    path = table().write(table().write(tmp_path / f"paper.{ending}"))
    if ending == "xlsx":
        openpyxl.Workbook().save(path)
    else:
        path.write_text("My thesis")
    with pytest.raises(zoo.InputError, match="would be overwritten"):
        table().write(path)
    with pytest.raises(zoo.InputError, match="ending gives the format"):
        table().write(tmp_path / "paper.docx")
