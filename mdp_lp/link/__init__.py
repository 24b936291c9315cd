"""The accelerator for a route of one segment: states that are counted and not listed, and the compiled sweep."""
