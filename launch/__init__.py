"""Nodes as processes: their briefs and bundles, their working files, and their supervision."""
