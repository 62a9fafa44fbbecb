from bayespref.models.groups import Shifts as Shifts  # MOVED
