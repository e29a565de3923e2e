import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import zoo
from zoo.results.shipped import NAMES as PACKAGES

SOURCE = Path(zoo.__file__).parent
LAYERS = {
    "numerics": {"backend"},
    "tables": set(),
    "formulas": {"tables"},
    "backend": set(),
    "priors": {"backend", "tables"},
}
LAYERS["hierarchical"] = {"numerics", "backend", "priors", "tables", "formulas"}
LAYERS["results"] = {"tables", "backend", "spec", "hierarchical"}
LAYERS["instruments"] = {"numerics", "tables", "backend", "priors", "hierarchical", "results"}
LAYERS["sampling"] = {"numerics", "results", "priors", "hierarchical", *LAYERS["results"]}
LAYERS["workflow"] = {"sampling", *LAYERS["sampling"]}
ANNOTATIONS = {"FamilyChoice", "PriorChoice"}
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
    for package, allowed in (LAYERS | dict.fromkeys(PACKAGES, (*LAYERS, "spec", "", *zoo.__all__))).items():
        paths = list((SOURCE / package).rglob("*.py"))
        assert paths
        for path in paths:
            used = {(name + ".").split(".")[1] for name in imports(path) if name.split(".")[0] == "zoo"}
            assert used <= {package, *allowed, *HELPERS}, path


def test_likelihoods_are_plain_jax_and_use_neither_a_twin_nor_the_behaviour():
    for name in PACKAGES:
        used = " ".join(imports(SOURCE / name / "likelihood.py"))
        assert not re.search("numpyro|fast|behaviour", used)
        assert (SOURCE / name / "behaviour.py").exists() and "utility" in getattr(zoo, name).__all__


def test_shared_code_names_no_model_but_to_migrate_its_files():
    for path in (path for package in LAYERS for path in (SOURCE / package).rglob("*.py")):
        constants = [node.value for node in ast.walk(ast.parse(path.read_text("utf-8"))) if type(node) is ast.Constant]
        assert path.stem == "migrations" or not set(PACKAGES) & set(constants), path


def test_the_models_use_only_what_a_users_model_can():
    for name in PACKAGES:
        shared = {each for each in imports(SOURCE / name / "model.py") if each.startswith("zoo.")}
        assert {each.rpartition(".")[2] for each in shared if not each.startswith(f"zoo.{name}.")} <= ANNOTATIONS
        assert set(re.findall(r"(?<!from )\bzoo\.(\w+)", (SOURCE / name / "model.py").read_text("utf-8"))) <= {
            *zoo.__all__
        }
        for path in (SOURCE / name).rglob("*.py"):
            assert not re.search(
                r"backend\.(messages|declarations import (?!label$))", path.read_text("utf-8"), re.M
            ), path


def test_every_public_function_documents_its_parameters():
    for package in (zoo, *(getattr(zoo, name) for name in PACKAGES)):
        for public in (getattr(package, name) for name in package.__all__):
            if not (inspect.ismodule(public) or (inspect.isclass(public) and issubclass(public, Exception))):
                lines = {line.strip("*") for line in inspect.getdoc(public).splitlines()}
                assert set(inspect.signature(public).parameters) <= lines, public


def test_data_folders_hold_no_python():
    for folder in ("priors", "datasets"):
        assert list((SOURCE.parent / folder).iterdir())
        assert not list((SOURCE.parent / folder).rglob("*.py"))


def test_importing_changes_no_jax_setting():
    script = """
import os, jax, numpyro
before = dict(jax.config.values), os.environ.get("XLA_FLAGS")
import zoo, zoo.cli
for name in zoo.__all__:
    getattr(zoo, name)
assert before == (dict(jax.config.values), os.environ.get("XLA_FLAGS"))
jax.config.update("jax_num_cpu_devices", 3)  # raises if anything has started JAX
"""
    subprocess.run([sys.executable, "-c", script], check=True)
