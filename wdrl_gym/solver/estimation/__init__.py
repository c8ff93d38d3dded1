"""The optimum for a controller that sees only noisy sensors."""
