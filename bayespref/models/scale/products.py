from bayespref.models.scale.part_worths import lookup_data as lookup_data  # MOVED
