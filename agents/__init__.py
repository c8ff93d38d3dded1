"""Agents for wdrl-gym: the exact policies, learners, and their evaluation. `__init__.pyi` lists the names."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
