from bayespref.core.process import one_blas_thread as one_blas_thread  # MOVED
