"""`solve_table`: anyone's decision process, given as arrays. Start reading at solve.py."""
