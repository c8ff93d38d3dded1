from .distance import gaussian_w2 as gaussian_w2
from .distance import state_w2_bounds as state_w2_bounds
from .envelope import fit_envelope as fit_envelope
from .sensitivity import hybrid_gaps as hybrid_gaps
from .sensitivity import penalty_sweep as penalty_sweep
from .turnpikes import turnpike as turnpike
