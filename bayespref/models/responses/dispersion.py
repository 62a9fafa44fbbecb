from bayespref.models.responses.blocks import Dispersion as Dispersion  # MOVED
