"""The notebooks and the Python in the manual, run at a small size."""

import re
from pathlib import Path

import jax
import nbformat
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

import zoo
from tests.shrink import shrink

pytestmark = [pytest.mark.brief, pytest.mark.slow]
ROOT = Path(__file__).parent.parent
SHRINK = (ROOT / "tests" / "shrink.py").read_text("utf-8") + "\nshrink()"
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore")
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    shrink(monkeypatch.setattr)
    try:
        exec(compile("\n".join(blocks), page.name, "exec"), {"__name__": "__main__"})
    finally:
        jax.config.update("jax_enable_x64", False)
        pyplot.close("all")


def test_the_manuals_other_blocks_are_prior_files_or_the_commands_that_ci_runs(tmp_path):
    text = "".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    blocks = re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL)
    assert {kind for kind, _ in blocks} == {"python", "sh", "toml"}
    for block in (block for kind, block in blocks if kind == "toml"):
        (tmp_path / "priors.toml").write_text(block)
        assert zoo.Priors("adoption", tmp_path / "priors.toml").specs != zoo.Priors("adoption").specs
    _, tests = (block for kind, block in blocks if kind == "sh")
    assert tests == '.venv/bin/pip install -e ".[dev]" && .venv/bin/pytest\n'  # as in .ci/run


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"{SHRINK}\nimport sys\nsys.path.append({str(path.parent)!r})"))
    notebook.cells.append(nbformat.v4.new_code_cell("print(SAMPLERS)"))
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}}).execute()
    assert re.search("hmc|normal_approximation", notebook.cells.pop()["outputs"][0]["text"])
    assert notebook.cells[1].source.partition("\n")[0].endswith("?")
    assert any(cell.source.startswith("## The answer") for cell in notebook.cells[-2:])
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
