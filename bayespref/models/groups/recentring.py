from bayespref.models.groups import Recentring as Recentring  # MOVED
