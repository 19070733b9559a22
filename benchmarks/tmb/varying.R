# Fits image.txt by ReML with the functions in basis.txt, then prints the seconds taken, those of
# them before the standard errors, and the log-likelihood.
library(TMB)
library(Matrix)
compile("varying.cpp", "-O2")
dyn.load(dynlib("varying"))

image <- as.matrix(read.table("image.txt"))
basis <- as.matrix(read.table("basis.txt"))
line <- function(n) bandSparse(n, k = c(-1, 1)) * 1
side <- nrow(image)
W <- kronecker(Diagonal(side), line(side)) + kronecker(line(side), Diagonal(side))
data <- list(y = as.vector(t(image)), W = W, basis = basis, flag = 1L)
level <- function(value) c(value, rep(0, ncol(basis) - 1))
half <- log(var(data$y) / 2)
start <- list(theta = level(0.5), gamma = level(half), log_noise_sd = half / 2, mean = mean(data$y), u = 0 * data$y)
# The field is Gaussian, so one Newton step finds its mode.
inner <- list(maxit = 1, smartsearch = FALSE)

climb <- system.time({
  model <- MakeADFun(data, start, random = c("mean", "u"), DLL = "varying", silent = TRUE, inner.control = inner)
  model <- normalize(model, flag = "flag", value = 0)
  best <- nlminb(model$par, model$fn, model$gr)
})[["elapsed"]]
errors <- system.time(optimHess(best$par, model$fn, model$gr))[["elapsed"]]
cat("\n", sprintf("%.12g", c(climb + errors, climb, -best$objective)), "\n")
