"""Score models, the response processes that they are joined to, and the populations of both.

A new score model is a `Model` (base.py), which holds its options, and a `Structure` (structure.py),
which is that model set up for some data. Listing it in `MODELS` lets the command line fit it and
`load` read it.
"""

from bayespref.models.additive import Additive, AdditiveDifference
from bayespref.models.base import Model, Prior
from bayespref.models.distance import Distance
from bayespref.models.maps import IdealPoint, Vector
from bayespref.models.order_statistics import OrderStatistics
from bayespref.models.scale import Scale

MODELS: dict[str, type[Model]] = {
    "scale": Scale,
    "vector": Vector,
    "ideal-point": IdealPoint,
    "additive": Additive,
    "additive-difference": AdditiveDifference,
    "order-statistics": OrderStatistics,
    "distance": Distance,
}
"""By their names on the command line. A saved fit has the name of the class."""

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
