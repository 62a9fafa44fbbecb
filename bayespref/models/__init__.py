"""Score models: specifications, Stan data, starts, parameter counts and alignment."""

from bayespref.models.base import Model, Prior
from bayespref.models.maps import IdealPoint, Vector
from bayespref.models.scale import Scale

__all__ = ["IdealPoint", "Model", "Prior", "Scale", "Vector"]
