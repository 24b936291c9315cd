"""What users call, and what they get back. Start reading at solve.py."""
