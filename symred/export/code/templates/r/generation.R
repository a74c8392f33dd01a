# The next value of each variable, after the fast steps and the slow one.
rhs <- function(t, state, params = NULL) {
  for (step in seq_len(with_defaults(params, "@@repeat")$@@repeat)) state <- fast_step(t, state, params)
  list(slow_step(t, state, params))
}

# The derivative of rhs in the variables.
jacobian <- function(t, state, params = NULL) {
  product <- diag(length(variables))
  for (step in seq_len(with_defaults(params, "@@repeat")$@@repeat)) {
    product <- fast_jacobian(t, state, params) %*% product
    state <- fast_step(t, state, params)
  }
  slow_jacobian(t, state, params) %*% product
}
