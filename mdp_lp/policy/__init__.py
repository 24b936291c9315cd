"""Policies for any number of nodes. Each decides from an observation, by a look-up table or by a rule."""
