"""Takane's (1984) additive models."""

from bayespref.models.additive.model import Additive, AdditiveDifference

__all__ = ["Additive", "AdditiveDifference"]
