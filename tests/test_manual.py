"""The notebooks and the Python in the manual, run at a small size."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import zoo

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent
SHRINK = (ROOT / "tests" / "shrink.py").read_text("utf-8")
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_python_runs(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    script = "\n".join(["import matplotlib; matplotlib.use('Agg')", SHRINK, *blocks])
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_manuals_other_blocks_are_prior_files_or_the_commands_that_ci_runs(tmp_path):
    text = "".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    blocks = re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL)
    assert {kind for kind, _ in blocks} == {"python", "sh", "toml"}
    for block in (block for kind, block in blocks if kind == "toml"):
        (tmp_path / "priors.toml").write_text(block)
        assert zoo.Priors("adoption", tmp_path / "priors.toml").specs != zoo.Priors("adoption").specs
    install, tests = (block for kind, block in blocks if kind == "sh")
    assert tests == '.venv/bin/pip install -e ".[dev]" && .venv/bin/pytest\n'  # as in .ci/run
    tracked = subprocess.run(["git", "ls-files"], cwd=ROOT, check=True, capture_output=True, text=True).stdout
    for name in tracked.splitlines():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    ours_first = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    ran = subprocess.run(install, shell=True, cwd=tmp_path, env=ours_first, check=True, capture_output=True, text=True)
    assert "utility[education]" in ran.stdout


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHRINK))
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[1].source.partition("\n")[0].endswith("?")
    assert any(cell.source.startswith("## The answer") for cell in notebook.cells[-2:])
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
