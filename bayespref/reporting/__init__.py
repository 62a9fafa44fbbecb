"""A fit as one HTML page."""

from bayespref.reporting.page import is_report, report

__all__ = ["is_report", "report"]
