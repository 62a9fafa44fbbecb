from bayespref.models.responses.blocks import Shown as Shown  # MOVED
