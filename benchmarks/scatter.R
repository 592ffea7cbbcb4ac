# Times one of R's estimators for benchmarks/scatter.py: Rscript scatter.R METHOD DATA.csv RESULT.txt
suppressMessages({
  library(robustbase)
  library(rrcov)
})
arguments <- commandArgs(trailingOnly = TRUE)
x <- t(as.matrix(read.csv(arguments[2], header = FALSE)))

seconds <- system.time(
  fit <- switch(arguments[1],
    com = covComed(x),
    ogk = CovOgk(x, niter = 1),
    mrcd = CovMrcd(x, h = floor(0.75 * nrow(x)))
  )
)[["elapsed"]]
center <- switch(arguments[1], com = fit$raw.center, ogk = fit@raw.center, mrcd = fit@center)
writeLines(sprintf("%.17g", c(seconds, center)), arguments[3])
