"""What takes more than one solve: choosing levels, comparisons, frontiers, sweeps and figures."""
