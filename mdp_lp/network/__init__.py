"""What a link and a chain have in common, and the interface through which the layers above use either."""
