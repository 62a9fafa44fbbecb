from bayespref.results.maps import has_stress as has_stress  # MOVED
