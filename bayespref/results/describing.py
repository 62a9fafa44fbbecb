from bayespref.results.storage import describe_model as describe_model  # MOVED
