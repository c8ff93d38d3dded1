"""What the theory says of a problem: turnpikes, the paper's checks, and Monte Carlo validation.

`__init__.pyi` lists what other packages may use, and `__all__` which of those are public.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = ["fit_envelope", "gaussian_w2", "hybrid_gaps", "penalty_sweep", "state_w2_bounds", "turnpike"]
