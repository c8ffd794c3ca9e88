"""Figures. Only this package imports Matplotlib, and no running node imports it."""
