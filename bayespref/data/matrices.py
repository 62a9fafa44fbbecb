from bayespref.data.kinds.proximities import has_one_matrix_each as has_one_matrix_each  # MOVED
from bayespref.data.kinds.proximities import mean_answers as mean_answers  # MOVED
