from bayespref.data.kinds.no_choice import refuse_opt_out_of_zeros  # noqa: F401  # MOVED
