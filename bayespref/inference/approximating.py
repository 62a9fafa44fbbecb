from bayespref.inference.approximation import approximate_quietly as approximate_quietly  # MOVED
