from bayespref.io.designs import Plan as Plan  # MOVED
