"""`vlpd calibrate`: the walk-through joined to a board and the store, and its three fronts."""
