"""Layouts: plain functions from a table, in the shape that it came in, to a long table."""
