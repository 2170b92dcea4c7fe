# For each seed on standard input, prints the MELO odds by MCMCprobit and the seconds they took.
# Arguments: a CSV file with the outcome first, then the regressors' values at the point.
suppressPackageStartupMessages(library(MCMCpack))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
point <- c(1, as.numeric(arguments[-1]))
formula <- reformulate(names(table)[-1], names(table)[1])
seeds <- file("stdin", "r")
while (length(seed <- readLines(seeds, n = 1))) {
  start <- Sys.time()
  draws <- suppressWarnings(
    MCMCprobit(formula, table, burnin = 5000, mcmc = 20000, seed = as.integer(seed), B0 = 1e-4)
  )
  index <- draws %*% point
  odds <- mean(pnorm(-index) * pnorm(index)) / mean(pnorm(-index)^2)
  cat(sprintf("%.12g %.6f\n", odds, as.numeric(Sys.time() - start, units = "secs")))
  flush(stdout())
}
