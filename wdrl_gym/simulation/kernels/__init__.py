"""The one implementation of the step, compiled, and the two loops around it.

`step` moves a block of episodes through one stage. `advance` feeds it actions from outside, for the
environments and the game. `simulate` feeds it an affine policy and gathers moments, for Monte Carlo.
"""
