"""Layouts that are Python objects. Each is saved to a file, and from there on read like any other."""
