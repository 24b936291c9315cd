"""States, actions, transitions and the Bellman operator. Nothing here knows of Pyomo."""
