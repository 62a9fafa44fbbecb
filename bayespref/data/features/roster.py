from bayespref.data.features.tables import Roster as Roster  # MOVED
