"""Ways to list the jumps of a noise so that a level keeps finitely many: truncation and series."""
