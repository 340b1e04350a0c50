"""Studies of small patterns and single places: process windows, and assist rules from the optics."""
