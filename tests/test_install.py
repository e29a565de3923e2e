"""The package as others get it, used outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent


def output(*command, **how):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **how).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_fits_the_example(route, tmp_path):
    pip, source, site = [sys.executable, "-m", "pip", "-q"], f"git+{ROOT.as_uri()}", tmp_path / "site"
    if route == "wheel":
        output(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    output(*pip, "install", "--no-deps", "--target", site, source)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = output(sys.executable, "-c", "from zoo.resources import shipped; print(shipped('datasets'))", **elsewhere)
    assert Path(found.strip()).is_relative_to(site) and (Path(found.strip()) / "adoption_simulated.csv").is_file()
    quick = ["--priors", "wide", "--chains", "2", "--draws", "20", "--warmup", "20"]
    printed = output(sys.executable, site / "bin" / "zoo", "example", "adoption", *quick, **elsewhere)
    assert "utility[education]" in printed and "CONVERGED" in printed
