"""A client's questions, each declared in one module, and the averages over people that they use."""

from bayespref.answers.groups import Groups as Groups  # MOVED
from bayespref.answers.importance import importance_by_subject as importance  # noqa: F401  # MOVED
from bayespref.answers.market import Market as Market  # MOVED
from bayespref.answers.shares import share_table as shares  # noqa: F401  # MOVED
