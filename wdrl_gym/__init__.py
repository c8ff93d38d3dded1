"""Wasserstein distributionally robust linear-quadratic control, solved exactly, as a Gymnasium benchmark.

Importing the package registers its environments. Everything else loads on first use; `__init__.pyi` lists it.
"""

import lazy_loader

from .registration import register_environments

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

__version__ = "1.2.0"

register_environments()
