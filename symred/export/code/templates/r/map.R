# A matrix of the times, and the variables at each.
run <- function(horizon = until, state = start, params = NULL) {
  if (anyNA(state)) stop("Missing in start: ", toString(variables[is.na(state)]))
  step <- @@tick
  times <- step * 0:floor(horizon / step + 1e-6)
  path <- matrix(state, length(times), length(state), byrow = TRUE, dimnames = list(NULL, variables))
  for (row in seq_along(times)[-1]) {
    path[row, ] <- rhs(times[row - 1], path[row - 1, ], params)[[1]]
    if (!all(is.finite(path[row, ]))) stop("The next value is not finite at t = ", times[row - 1])
  }
  cbind(time = times, path)
}
