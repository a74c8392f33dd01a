# A matrix of the times, and the variables at each. The solver starts afresh at each switch in time.
run <- function(horizon = until, state = start, params = NULL) {
  if (anyNA(state)) stop("Missing in start: ", toString(variables[is.na(state)]))
  atol <- 1e-12 * (if (any(state != 0)) max(abs(state)) else 1)
  gap <- 1e-14 * horizon
  times <- seq(0, horizon, length.out = 101)
  path <- matrix(state, length(times), length(state), byrow = TRUE, dimnames = list(NULL, variables))
  # The rates are read a gap inside, since at a switch either side may apply.
  rates <- function(elapsed, state, params) rhs(min(from + max(elapsed, gap), to - gap), state, params)
  from <- 0
  while (from < horizon) {
    to <- next_switch(from, horizon, gap, params)
    wanted <- which(times > from & times <= to)
    elapsed <- unique(c(0, times[wanted] - from, to - from))
    piece <- deSolve::ode(state, elapsed, rates, params, rtol = 1e-9, atol = atol, maxsteps = 1e5)
    if (nrow(piece) < length(elapsed) || max(piece[, 1]) < to - from || !all(is.finite(piece))) {
      stop("The solution ends early")
    }
    path[wanted, ] <- piece[seq_along(wanted) + 1, -1]
    state <- piece[nrow(piece), -1]
    from <- to
  }
  structure(cbind(time = times, path), class = c("deSolve", "matrix"))
}

# The first switch after t, or else the end. Strides start short, so that they cannot skip a whole period.
next_switch <- function(t, end, gap, params) {
  marks <- function(time) suppressWarnings(switches(time, NULL, params))
  left <- right <- t + gap
  before <- marks(left)
  while (identical(marks(right), before)) {
    if (right >= end - gap) return(end)
    left <- right
    right <- min(left + min(left - t, end / 4000), end - gap)
  }
  while ((middle <- (left + right) / 2) > left && middle < right) {
    if (identical(marks(middle), before)) left <- middle else right <- middle
  }
  right
}
