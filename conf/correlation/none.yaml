# The noise is white in space: each jump acts at its own place alone.
