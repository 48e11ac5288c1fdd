# No random field: Y0 is deterministic.
