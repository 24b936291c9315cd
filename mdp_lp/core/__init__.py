"""Any finite decision process: its table, its chains, and the iterations on it. Nothing here knows of pairs."""
