"""The two-node process: states, actions, transitions, the compiled sweep, baselines and rules."""
