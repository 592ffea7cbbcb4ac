# Seconds per series of robustbase::ltsReg on the paper's regressors. Arguments: a CSV with a series a row.
suppressMessages(library(robustbase))
y <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
t <- seq_len(ncol(y))
x <- cbind(t, t^2, cos(2 * pi * t / 7), sin(2 * pi * t / 7), cos(2 * pi * t / 30), sin(2 * pi * t / 30))
set.seed(1)
# mcd = FALSE leaves out the robust distances of the regressors, which are no part of the fit.
elapsed <- system.time(for (i in seq_len(nrow(y))) ltsReg(x, y[i, ], alpha = 0.75, mcd = FALSE))[["elapsed"]]
cat(elapsed / nrow(y))
