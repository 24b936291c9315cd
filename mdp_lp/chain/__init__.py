"""The decision process of a repeater chain: states, actions, transitions, tables and tuned protocols."""
