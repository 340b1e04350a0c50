"""Distributed full-chip mask correction."""
