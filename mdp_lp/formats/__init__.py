"""Files: policies, .lp, .mps and .nm."""
