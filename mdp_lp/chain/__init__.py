"""The decision process of a repeater chain: states, actions, transitions, baselines and the simulator."""
