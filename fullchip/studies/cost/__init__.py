"""Mask cost characterization (Gupta, Kahng et al.): a layout's shots, estimated without correcting it."""
