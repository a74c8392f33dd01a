# A matrix of the times, and the variables at each.
run <- function(horizon = until, state = start, params = NULL) {
  if (anyNA(state)) stop("Missing in start: ", toString(variables[is.na(state)]))
  atol <- 1e-12 * (if (any(state != 0)) max(abs(state)) else 1)
  times <- seq(0, horizon, length.out = 101)
  path <- deSolve::ode(state, times, rhs, params, rtol = 1e-9, atol = atol, maxsteps = 1e5)
  if (nrow(path) < length(times) || max(path[, 1]) < horizon || !all(is.finite(path))) stop("The solution ends early")
  path
}
