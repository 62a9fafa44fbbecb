"""Preference maps: vectors and ideal points."""

from bayespref.models.maps.model import IdealPoint, Vector

__all__ = ["IdealPoint", "Vector"]
