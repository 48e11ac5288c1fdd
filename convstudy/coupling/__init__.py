"""From levels to a batch of values per path: the ladder, automatic choices and planting."""
