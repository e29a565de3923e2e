"""How models run on JAX: precision, compilation, devices, and the messages between a model and its handlers."""

import importlib
import warnings

# NumPyro imports this, and in a notebook without widgets it warns about a progress bar that we do not use.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")
    importlib.import_module("tqdm.auto")
