"""Whether random commands keep to limits.memory, and take the time that `plan` says."""
