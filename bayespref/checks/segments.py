from bayespref.checks.elpd import psis_by_subject as _by_psis  # noqa: F401  # MOVED
