from bayespref.inference.sampling import started_sampler as started_sampler  # MOVED
