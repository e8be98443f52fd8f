"""An output that is not smooth, as a function of hidden surfaces that are."""
