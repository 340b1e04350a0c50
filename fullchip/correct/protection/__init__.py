"""Protection: a layer is retargeted where a check against another layer would fail."""
