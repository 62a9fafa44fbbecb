from bayespref.plots.scales import rows_of as rows_of  # MOVED
