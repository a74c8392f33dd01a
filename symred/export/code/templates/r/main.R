if (sys.nframe() == 0 && !interactive()) {
  write.table(signif(run(), 10), quote = FALSE, row.names = FALSE, col.names = c("t", variables))
}
