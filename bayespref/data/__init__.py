"""Tables in; validated, labelled judgments out."""

from bayespref.data.choices import Choices
from bayespref.data.judgments import Judgments
from bayespref.data.pairs import Pairs
from bayespref.data.proximities import Proximities
from bayespref.data.rankings import Rankings
from bayespref.data.ratings import Ratings
from bayespref.data.similarities import Similarities
from bayespref.reading.files import read_table

__all__ = [
    "Choices",
    "Judgments",
    "Pairs",
    "Proximities",
    "Rankings",
    "Ratings",
    "Similarities",
    "read_table",
]
