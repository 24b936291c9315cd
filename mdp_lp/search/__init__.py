"""Choosing a finite model, and what its optimum proves about the true problem."""
