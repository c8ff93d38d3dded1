"""The Gymnasium and PettingZoo faces of the engine. `gymnasium.make` and `make_vec` build them from their ids.

`__init__.pyi` lists what other packages may use, and `__all__` which of those are public.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = ["AttackEnv", "GameEnv", "NotRunningError", "WDRLQEnv", "WDRLQVectorEnv"]
