"""The exact solution: value functions, policies, costs and moments. It reads and writes no file.

The algebra uses homogeneous coordinates. With xh = (x, 1), the value x'Px + 2s'x + z is xh' V xh for
V = [[P, s], [s', z]], and the control Kx + k is [K k] xh. `gamma` is 1 / penalty, so plain LQG is gamma = 0.

`__init__.pyi` lists what other packages may use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
