"""Verification: what a mask prints, measured against its target."""
