"""Sweeps, which solve many cases and write one row of a table for each."""
