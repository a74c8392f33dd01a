# The implicit roots, followed from the last call or else from `anchor`. Past a fold they are NaN.
roots <- local({
  last <- list()
  function(t, state, params = NULL) {
    if (anyNA(anchor)) stop("Missing in anchor: a value near each root")
    goal <- unname(c(t, state))
    for (origin in c(last, list(unname(anchor)))) {
      point <- follow(origin, goal, params)
      # If a switch in time bars the way, take up the jump at the goal's time.
      if (is.null(point)) point <- follow(c(t, origin[-1]), goal, params)
      if (!is.null(point)) {
        last <<- list(point)
        return(point[-seq_along(goal)])
      }
    }
    rep(NaN, length(anchor) - length(goal))
  }
})

# The derivative of each root in each variable, row by row.
root_slopes <- function(t, state, params = NULL) {
  slopes <- residual_jacobian(t, c(state, roots(t, state, params)), params)
  if (!all(is.finite(slopes))) return(rep(NaN, nrow(slopes) * length(state)))
  held <- seq_along(state)
  c(base::t(-solve(slopes[, -held, drop = FALSE], slopes[, held, drop = FALSE], tol = 0)))
}

in_roots <- function(point, params) {
  residual_jacobian(point[1], point[-1], params)[, -seq_along(variables), drop = FALSE]
}

# Move time and the variables to the goal, in strides over which the determinant changes little.
follow <- function(origin, goal, params) {
  held <- seq_along(goal)
  offset <- residuals(origin[1], origin[-1], params)  # not 0 if the parameters have changed
  now <- list(point = origin, determinant = det(in_roots(origin, params)))
  done <- 0
  stride <- 1
  for (round in 1:2000) {
    reach <- min(1, done + stride)
    trial <- c(goal + (1 - reach) * (origin[held] - goal), now$point[-held])
    found <- suppressWarnings(newton(trial, held, (1 - reach) * offset, params))
    if (isTRUE(abs(now$determinant / found$determinant - 1) < 0.6 && side * found$determinant >= 0)) {
      if (reach == 1) return(found$point)
      now <- found
      done <- reach
      stride <- 2 * stride
    } else if ((stride <- (reach - done) / 2) < 1e-9 * max(done, 1e-9)) {
      break
    }
  }
  NULL
}

# A step that fails to halve may lead to another root, so the determinant is then NaN.
newton <- function(point, held, offset, params) {
  last <- Inf
  least <- 1e-6 * max(abs(point[-held]))
  for (round in 1:12) {
    slopes <- in_roots(point, params)
    determinant <- det(slopes)
    if (!is.finite(determinant) || determinant == 0) break
    step <- solve(slopes, residuals(point[1], point[-1], params) - offset, tol = 0)
    size <- max(abs(step))
    if (!is.finite(size)) break
    point[-held] <- point[-held] - step
    if (size <= (if (size >= last / 2) 1e-8 else 1e-13) * (max(abs(point[-held])) + least)) {
      return(list(point = point, determinant = determinant))
    }
    if (size > last / 2) break
    last <- size
  }
  list(determinant = NaN)
}
