"""The compiled loops around the step's matrices (see `step_matrices`).

`advance` gives them actions from outside, for the environments and the game. `simulate` runs whole episodes of an
affine policy and gathers moments, for Monte Carlo.
"""
