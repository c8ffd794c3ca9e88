"""Nodes as processes: their configurations, bundles and working files, and their supervision."""
