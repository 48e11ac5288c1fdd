"""From the values of the paths to errors, intervals, rates and verdicts, and to multilevel estimates."""
