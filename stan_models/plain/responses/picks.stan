/* For all rankings, choices and similarities: each judgment as a series of picks. */
data {
  int<lower=2> n_listed;
  array[n_listed] int<lower=1, upper=n_cells> listed;  // each task's cells, in the order picked
  vector<lower=-1, upper=1>[n_listed] sign;  // -1 where the worst is picked; best-worst lists a task twice
  int<lower=1> n_picks;
  array[n_picks] int<lower=1, upper=n_judgments> judgment;
  array[n_picks] int<lower=1, upper=n_listed> picked;  // its place in that list
  array[n_picks] int<lower=1> n_tied;  // how many were picked together, from that place on
  array[n_picks] int<lower=1, upper=n_listed> last;  // the place of its last rival
}
