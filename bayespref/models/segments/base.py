from bayespref.models.segments import Segmented as Segmented  # MOVED
