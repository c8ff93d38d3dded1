"""Deep learners, and everything else that needs stable-baselines3."""
