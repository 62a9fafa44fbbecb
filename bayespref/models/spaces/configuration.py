from bayespref.models.geometry import representative_map as keeping_distances  # noqa: F401  # MOVED
