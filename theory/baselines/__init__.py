"""Schemes to compare with, each in a folder."""
