"""Learners. They see observations and rewards, and nothing else."""
