from bayespref.models.groups import Refit as Refit  # MOVED
from bayespref.models.groups import departures as departures  # MOVED
from bayespref.models.groups import group_ensembles as group_ensembles  # MOVED
