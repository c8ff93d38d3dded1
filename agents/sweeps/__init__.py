"""Sweeps: problems x learners x seeds, from one file to a leaderboard."""
