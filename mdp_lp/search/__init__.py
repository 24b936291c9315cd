"""The search for the best policy and the best bound. Start reading at find.py, and then loop.py."""
