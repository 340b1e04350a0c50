"""The checks between the layers of a mask set."""
