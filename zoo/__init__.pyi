from . import adoption as adoption
from . import audience as audience
from . import baskets as baskets
from . import coviewing as coviewing
from . import logit as logit
from . import partners as partners
from .backend.declarations import label
from .backend.devices import over_households
from .errors import FitWarning, InputError
from .hierarchical.blocks import Batch, Block, Demographics, padded_batches
from .hierarchical.extension import Extension
from .hierarchical.families import Mixture
from .hierarchical.hierarchy import hierarchy
from .hierarchical.households import Households
from .hierarchical.plate import households
from .hierarchical.population import population
from .hierarchical.rows import Rows
from .instruments.control_function import control_function
from .instruments.equations import PriceEquations
from .instruments.markets import Markets
from .priors.sets import Priors
from .priors.sites import Scaling
from .results.contents import about
from .results.storage import load, save
from .spec import Headline, ModelSpec, NegativeControl, Pointwise, Scenarios, SharedCause, Study
from .tables import TableFile
from .workflow.arviz_groups import log_prior, posterior_predictive, prior_predictive
from .workflow.calibration import calibrate
from .workflow.checks import check, check_prior
from .workflow.compare import compare
from .workflow.diagnose import diagnose
from .workflow.draws import Draws
from .workflow.fit import fit
from .workflow.placebo import placebo
from .workflow.plain_numpyro import from_numpyro, reparameterise
from .workflow.predictive import log_likelihood, predict
from .workflow.report import report
from .workflow.sample_size import sample_size
from .workflow.segments import segments
from .workflow.sensitivity import sensitivity
from .workflow.shocks import shock_sensitivity
from .workflow.table import table
from .workflow.what_if import what_if

__all__ = [
    "Batch",
    "Block",
    "Demographics",
    "Draws",
    "Extension",
    "FitWarning",
    "Headline",
    "Households",
    "InputError",
    "Markets",
    "Mixture",
    "ModelSpec",
    "NegativeControl",
    "Pointwise",
    "PriceEquations",
    "Priors",
    "Rows",
    "Scaling",
    "Scenarios",
    "SharedCause",
    "Study",
    "TableFile",
    "about",
    "calibrate",
    "check",
    "check_prior",
    "compare",
    "control_function",
    "diagnose",
    "fit",
    "from_numpyro",
    "hierarchy",
    "households",
    "label",
    "load",
    "log_likelihood",
    "log_prior",
    "over_households",
    "padded_batches",
    "placebo",
    "population",
    "posterior_predictive",
    "predict",
    "prior_predictive",
    "reparameterise",
    "report",
    "sample_size",
    "save",
    "segments",
    "sensitivity",
    "shock_sensitivity",
    "table",
    "what_if",
]
