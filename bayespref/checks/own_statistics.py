from bayespref.checks.predictive import Statistics as Statistics  # MOVED
