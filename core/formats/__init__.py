"""Readers and writers of the files that users keep, and of numbers and dates as text."""
