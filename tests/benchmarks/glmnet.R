# Times glmnet's solve alone, on the arrays that lasso.py has written to a folder.
suppressMessages(library(glmnet))
setwd(commandArgs(TRUE)[1])
load_all <- function(name, what, size) readBin(name, what, file.size(name) / size, size)
y <- load_all("y", "double", 8)
lambda <- load_all("lambda", "double", 8)
if (file.exists("dense")) {
  x <- as.double(load_all("dense", "integer", 1))
  dim(x) <- c(length(y), length(x) / length(y))
} else {
  i <- load_all("indices", "integer", 4)
  p <- load_all("starts", "integer", 4)
  x <- new("dgCMatrix", i = i, p = p, x = rep(1, length(i)), Dim = c(length(y), length(p) - 1L))
}
family <- if (all(y %in% 0:1)) "binomial" else "gaussian"
invisible(gc())
seconds <- Inf
for (attempt in 1:2) {
  took <- system.time(fit <- glmnet(x, y, family, lambda = lambda, standardize = FALSE))
  seconds <- min(seconds, took[["elapsed"]])
}
objective <- deviance(fit) / (2 * length(y)) + fit$lambda * Matrix::colSums(abs(fit$beta))
cat(seconds, sprintf("%.15g", objective), "\n")
