"""Fully actuated robots in MuJoCo. In terms of their accelerations they play the linear game exactly.

`__init__.pyi` lists what the packages above may use. MuJoCo is imported only when a robot is first needed.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
