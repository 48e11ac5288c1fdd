"""Parsing, evaluating, differencing and typesetting a user's formula."""
