"""Lithography: from the scanner's settings to kernels, and from a mask to the image in the resist."""
