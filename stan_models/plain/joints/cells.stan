data {
  int<lower=1> n_subjects;
  int<lower=1> n_segments;  // all the cells are listed for the first segment, then for the next
  int<lower=1> n_cells;  // a cell is what has a score: a subject with an item, or with two
  array[n_cells] int<lower=1, upper=n_subjects> cell_subject;
  array[n_subjects] int<lower=1, upper=n_cells> last_cell;  // cells are sorted by subject
  int<lower=1> n_judgments;
}
