"""The terms of one step on any number of nodes: the pairs that a policy sees, its action, and the words for both."""
