"""How results read: as labelled lines and tables, on the command line and in a notebook."""
