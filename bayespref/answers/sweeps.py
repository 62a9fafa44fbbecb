from bayespref.answers.part_worths import Sweeps as Sweeps  # MOVED
