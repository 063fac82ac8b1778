"""The value and the gap of any policy."""
