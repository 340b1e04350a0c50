"""Correction: fragments, their feedback and mask rules, assists, and the loop that moves them all."""
