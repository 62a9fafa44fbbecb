from bayespref.models.mixture import Segments as Segments  # MOVED
