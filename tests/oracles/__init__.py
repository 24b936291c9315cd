"""Independent implementations to test against. They import nothing from mdp_lp."""
