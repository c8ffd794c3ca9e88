"""The ways to run an experiment: on four processes, deployed, or as one loop."""
