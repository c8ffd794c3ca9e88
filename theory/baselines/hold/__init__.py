"""Periodic samples, and an input that changes only when one arrives."""
