from bayespref.core.process import cache_folder as cache_folder  # MOVED
