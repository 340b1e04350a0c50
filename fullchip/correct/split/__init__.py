"""Multiple patterning: a layer is split over two or three masks."""
