"""Runs mdp-lp from a checkout: python cli.py lp --m 3."""

from mdp_lp.cli import main

if __name__ == "__main__":
    main()
