"""Colouring the shapes of a whole chip, with phases or with masks."""
