"""The event-driven simulator, which runs any policy on a link or a chain with true pairs.

It is a deliberate second implementation of a step, and shares neither transitions nor formulas with the models. To it a
link is a chain of two nodes. Importing `runs` imports Numba, so that is done only when there is something to simulate.
"""
