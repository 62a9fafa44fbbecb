"""Scales and part-worths."""

from bayespref.models.scale.model import Scale

__all__ = ["Scale"]
