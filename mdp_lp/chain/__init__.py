"""The process of a chain of nodes: states, moves, transitions, baselines and the simulator."""
