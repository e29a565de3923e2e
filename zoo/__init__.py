"""NumPyro models for choices that depend on other choices."""

import lazy_loader

# The public names are in __init__.pyi. None is imported until it is used, so `zoo --help` does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
