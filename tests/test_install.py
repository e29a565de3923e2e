"""The package as others get it: the README's first command, in a copy of the tracked files alone."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent


def output(command, **how):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **how).stdout


def test_the_readmes_first_command_fits_the_real_couples(tmp_path):
    clone, elsewhere = tmp_path / "clone", tmp_path
    for name in output(["git", "ls-files"], cwd=ROOT).splitlines():
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, clone / name)
    command = re.search(r"```sh\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    as_a_user = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_"))}
    as_a_user |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PIP_COMPILE": "false"}
    as_a_user["CHOICEZOO_CACHE"] = str(tmp_path / "cache")
    printed = output(command, shell=True, cwd=clone, env=as_a_user)
    assert "utility[education]" in printed and re.search("^Converged: ", printed, re.MULTILINE), printed
    assert list(tmp_path.glob("cache/jit_*"))

    script = "import zoo.resources; zoo.Priors('adoption', 'wide'); print(zoo.resources.shipped('datasets'))"
    shipped = Path(output([clone / ".venv" / "bin" / "python", "-c", script], cwd=elsewhere).strip())
    assert shipped.is_relative_to(clone / ".venv") and (shipped / "adoption_simulated.csv").is_file()
