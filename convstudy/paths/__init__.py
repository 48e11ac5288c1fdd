"""From levels to values per path: what is read of a path, importance sampling, and what the paths can see."""
