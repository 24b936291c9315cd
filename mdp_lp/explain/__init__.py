"""The one place that explains a policy. `summary` has its lines and tables, and `run` one run of it, step by step."""
