"""Distillation, decay, fidelity levels and units. Nothing here knows of an MDP."""
