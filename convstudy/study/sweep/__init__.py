"""Many studies in one table: their jobs, cost, folder and result."""
