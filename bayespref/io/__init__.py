"""Bytes to tables: encodings, headers, numbers, workbooks and labels. It knows no judgments."""
