"""The decision process of any route, and the interface through which the layers above use it."""
