import ast
import subprocess
import sys
from pathlib import Path

import zoo
from zoo.results.registry import PACKAGES

SOURCE = Path(zoo.__file__).parent
LAYERS = {"numerics": set(), "tables": set(), "formulas": {"tables"}, "backend": set(), "priors": {"backend"}}
LAYERS["hierarchical"] = {"numerics", "backend", "priors"}
LAYERS["results"] = {"tables", "backend", "hierarchical"}
LAYERS["sampling"] = {"results", "priors", *LAYERS["results"]}
LAYERS["workflow"] = {"sampling", *LAYERS["sampling"]}
HELPERS = {"errors", "output", "resources"}


def imports(path):
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            found |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found


def test_imports_point_one_way():
    for package, allowed in (LAYERS | dict.fromkeys(PACKAGES, tuple(LAYERS))).items():
        paths = list((SOURCE / package).rglob("*.py"))
        assert paths
        for path in paths:
            used = {(name + ".").split(".")[1] for name in imports(path) if name.split(".")[0] == "zoo"}
            assert used <= {package, *allowed, *HELPERS}, path


def test_likelihoods_are_plain_jax_and_simulators_do_not_use_them():
    for name in PACKAGES:
        assert not [each for each in imports(SOURCE / name / "batched.py") if "numpyro" in each]
        assert not [each for each in imports(SOURCE / name / "simulate.py") if "likelihood" in each]


def test_data_folders_hold_no_python():
    for folder in ("priors", "datasets"):
        assert list((SOURCE.parent / folder).iterdir())
        assert not list((SOURCE.parent / folder).rglob("*.py"))


def test_importing_changes_no_jax_setting():
    script = """
import os, jax, numpyro
before = dict(jax.config.values), os.environ.get("XLA_FLAGS")
import zoo, zoo.cli
for name in zoo.results.registry.PACKAGES:
    getattr(zoo, name)
assert before == (dict(jax.config.values), os.environ.get("XLA_FLAGS"))
jax.config.update("jax_num_cpu_devices", 3)  # raises if anything has started JAX
"""
    subprocess.run([sys.executable, "-c", script], check=True)
