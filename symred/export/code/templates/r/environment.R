# The state, from 0, of a Markov chain in generation t, as symred draws it. Past the table it is -1.
chain_state <- function(chain, t) {
  if (t < length(paths[[chain]])) paths[[chain]][floor(max(t, 0)) + 1] else -1
}
