"""Matplotlib figures, shared by the widgets and the command. Nothing here needs pyplot or Qt."""
