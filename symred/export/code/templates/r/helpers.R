with_defaults <- function(given, needed) {
  if (length(given) && (is.null(names(given)) || !all(names(given) %in% names(defaults)))) {
    stop("params must be named as in defaults. Unknown: ", toString(setdiff(names(given), names(defaults))))
  }
  values <- defaults
  values[names(given)] <- as.list(given)
  absent <- needed[is.na(values[needed])]
  if (length(absent)) stop("Missing in params: ", toString(absent))
  values
}
