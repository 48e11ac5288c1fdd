"""One module for each kind of figure. Each makes a `Chart`, which can be drawn on given axes or saved."""
