"""Lithography: from a mask's edges to the image and the printed edge."""
