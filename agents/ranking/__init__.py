"""The benchmark: a fixed suite of tasks, the published results, and the statistics that rank a learner."""
