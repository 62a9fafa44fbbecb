"""Thurstone scaling by order statistics."""

from bayespref.models.order_statistics.model import OrderStatistics

__all__ = ["OrderStatistics"]
