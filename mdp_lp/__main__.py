"""python -m mdp_lp lp --m 3"""

from mdp_lp.cli import main

if __name__ == "__main__":
    main()
