"""The decision process of a route of any length, whose states are listed as they are reached."""
