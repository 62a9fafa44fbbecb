from bayespref.answers.market import chances_in as chances_in  # MOVED
