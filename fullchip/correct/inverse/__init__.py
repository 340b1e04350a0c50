"""Inverse lithography (ILT): a mask found by gradient descent, first on pixels and then on polygons."""

from fullchip.correct.inverse.window import invert_window

__all__ = ["invert_window"]
