"""Correction: assist features and model-based edge OPC."""
