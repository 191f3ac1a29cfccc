"""One driver per command set, over the protocols in `board`."""
