"""Chooses whatever a scenario leaves out. Every search here is deterministic."""
