from bayespref.data.kinds.picks import refuse_opt_out_of_zeros  # noqa: F401  # MOVED
