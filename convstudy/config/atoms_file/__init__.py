"""A user's atoms, read from a table as a person or a program saved it. Nothing is dropped or guessed in silence."""
