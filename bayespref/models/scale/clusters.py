from bayespref.models.scale.random_effects import cluster_design as cluster_design  # MOVED
