"""The user's own linear controller."""
