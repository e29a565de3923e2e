"""NumPyro models for choices that depend on other choices."""

from types import ModuleType

from zoo.errors import FitWarning, InputError
from zoo.hierarchical.blocks import Batch, Block, Demographics, padded_batches
from zoo.hierarchical.hierarchy import hierarchy
from zoo.priors.sets import Priors
from zoo.results import registry as _registry
from zoo.results.contents import about
from zoo.results.storage import load, save
from zoo.tables import TableFile
from zoo.workflow.calibration import calibrate
from zoo.workflow.checks import check, check_prior
from zoo.workflow.compare import compare
from zoo.workflow.diagnose import diagnose
from zoo.workflow.fit import fit
from zoo.workflow.predictive import log_likelihood, predict
from zoo.workflow.report import report
from zoo.workflow.sensitivity import sensitivity

_registry.PACKAGES.update(
    {name: f"zoo.{name}" for name in ("adoption", "audience", "baskets", "coviewing", "partners")}
)

__all__ = [
    "Batch",
    "Block",
    "Demographics",
    "FitWarning",
    "InputError",
    "Priors",
    "TableFile",
    "about",
    "calibrate",
    "check",
    "check_prior",
    "compare",
    "diagnose",
    "fit",
    "hierarchy",
    "load",
    "log_likelihood",
    "padded_batches",
    "predict",
    "report",
    "save",
    "sensitivity",
]


def __getattr__(name: str) -> ModuleType:
    if name in _registry.PACKAGES:
        return _registry.package(name)
    raise AttributeError(f"module 'zoo' has no attribute {name!r}")
