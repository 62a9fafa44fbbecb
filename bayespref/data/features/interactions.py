from bayespref.data.features.coding import estimable as estimable  # MOVED
