from bayespref.inference.modes import posterior_of as posterior_of  # MOVED
