"""Nodes as processes: bundles, the node command, and the supervisor of a local run."""
