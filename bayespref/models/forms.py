from bayespref.models.programs import Form as Form  # MOVED
