"""Draws the pictures. They use bare Matplotlib figures, so no display is needed."""
