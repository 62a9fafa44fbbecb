from bayespref.results.answers import inapplicable as inapplicable  # MOVED
