"""Distance models for similarities."""

from bayespref.models.distance.model import Distance

__all__ = ["Distance"]
