"""Score models: specifications, Stan data, starts, parameter counts and alignment."""

from bayespref.models.additive import Additive, AdditiveDifference
from bayespref.models.base import Model, Prior
from bayespref.models.distance import Distance
from bayespref.models.maps import IdealPoint, Vector
from bayespref.models.order_statistics import OrderStatistics
from bayespref.models.scale import Scale

__all__ = [
    "Additive",
    "AdditiveDifference",
    "Distance",
    "IdealPoint",
    "Model",
    "OrderStatistics",
    "Prior",
    "Scale",
    "Vector",
]
