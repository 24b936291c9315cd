"""Finite Markov decision processes in general: transition tables, Markov chains, and policy and value iteration.

Nothing here knows of entangled pairs.
"""
