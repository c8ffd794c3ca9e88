"""Reads the files in which people keep an attack: tables of intervals, flags and logs."""
