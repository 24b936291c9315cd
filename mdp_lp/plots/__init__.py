"""Pictures. They are drawn on bare Matplotlib figures, so no display is needed."""
