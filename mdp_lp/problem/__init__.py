"""The frozen problem, its options, units and scenario files."""
