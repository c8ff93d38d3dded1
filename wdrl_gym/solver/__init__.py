"""The exact solution: value functions, policies, costs and moments.

The algebra uses homogeneous coordinates. With xh = (x, 1), the value x'Px + 2s'x + z is xh' V xh for
V = [[P, s], [s', z]], and the control Kx + k is [K k] xh. `gamma` is 1 / penalty, so plain LQG is gamma = 0.
"""
