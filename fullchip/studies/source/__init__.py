"""Source–mask optimisation: the source that gives a layer's clips the widest process window."""
