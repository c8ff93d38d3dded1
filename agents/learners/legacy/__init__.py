"""The learners of release 1.0, whose checkpoints must still resume."""
