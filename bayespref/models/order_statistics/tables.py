from bayespref.models.order_statistics import scale_columns as scale_columns  # MOVED
