from bayespref.data.tasks import order_with_none as order_with_none  # MOVED
