from bayespref.answers.market import missed_first_choices as missed_first_choices  # MOVED
