"""A whole chip: its plan, the store of its tiles, the stages that fill the store, and the stitcher."""
