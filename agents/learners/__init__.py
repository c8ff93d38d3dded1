"""Learners. They see the training view's observations and rewards, and nothing else."""
