"""An audit of `simulate` and `estimate` on random requests."""
