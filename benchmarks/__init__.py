"""Speed targets, each a ratio measured side by side in one run: `python -m benchmarks`."""
