"""From values per path to errors, intervals, rates and verdicts."""
