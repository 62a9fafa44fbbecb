from bayespref.answers.importance import MeanImportance as MeanImportance  # MOVED
