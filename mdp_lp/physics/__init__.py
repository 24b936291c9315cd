"""Pairs, their distillation, swaps and decay, finite sets of them, and the objectives. Nothing here knows of an MDP."""
