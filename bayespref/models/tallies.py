from bayespref.models.base import as_modelled as as_modelled  # MOVED
