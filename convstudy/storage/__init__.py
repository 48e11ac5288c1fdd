"""The stored form of a study: manifest, batches, locks, atomic files and fingerprints."""
