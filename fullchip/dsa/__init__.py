"""Directed self-assembly (Shim and Shin): guides for clusters of contacts, and the mask that prints the guides."""
