"""A fit as one HTML page."""

from bayespref.reporting.page import report

__all__ = ["report"]
