"""Policies: their type, the baselines, and the ways to evaluate, improve and simulate one."""
