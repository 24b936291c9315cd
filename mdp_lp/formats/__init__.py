"""Reads and writes policy files, and writes models as .lp, .mps and .nm, and circuits as .qasm."""
