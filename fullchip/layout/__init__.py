"""Geometry: polygon arrays, layout files, booleans and rule checks."""
