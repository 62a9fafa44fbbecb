from bayespref.results.workbook import sheets as sheets  # MOVED
