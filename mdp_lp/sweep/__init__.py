"""Sweeps: cases in, one tidy row for each out."""
