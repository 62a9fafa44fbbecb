"""Tables in; validated, labelled judgments out."""

from bayespref.data.judgments import Judgments
from bayespref.data.kinds.choices import Choices
from bayespref.data.kinds.pairs import Pairs
from bayespref.data.kinds.proximities import Proximities
from bayespref.data.kinds.rankings import Rankings
from bayespref.data.kinds.ratings import Ratings
from bayespref.data.kinds.similarities import Similarities
from bayespref.io.files import read_table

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
