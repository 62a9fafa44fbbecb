from bayespref.core.process import deferred_interrupts as deferred  # noqa: F401  # MOVED
