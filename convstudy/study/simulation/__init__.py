"""Sample paths at one level: what is sampled, its cost, its run and its values."""
