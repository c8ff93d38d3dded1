"""Learners of one affine gain. They need only NumPy."""
