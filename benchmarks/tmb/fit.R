# Fits image.txt by ReML, then prints the seconds taken, rho and the log-likelihood.
library(TMB)
library(Matrix)
compile("sar.cpp", "-O2")
dyn.load(dynlib("sar"))

image <- as.matrix(read.table("image.txt"))
line <- function(n) bandSparse(n, k = c(-1, 1)) * 1
waves <- function(n) 2 * cos(pi * seq_len(n) / (n + 1))
rows <- nrow(image)
columns <- ncol(image)
data <- list(
  y = as.vector(image),
  W = kronecker(Diagonal(columns), line(rows)) + kronecker(line(columns), Diagonal(rows)),
  eigenvalues = as.vector(outer(waves(rows), waves(columns), "+"))
)
spread <- log(sd(data$y) / sqrt(2))
start <- list(rho = 0.1, log_field_sd = spread, log_noise_sd = spread, mean = mean(data$y), u = 0 * data$y)
# The field is Gaussian, so one Newton step finds its mode.
inner <- list(maxit = 1, smartsearch = FALSE)

seconds <- system.time({
  # Integrating the mean out with the field is ReML.
  model <- MakeADFun(data, start, random = c("mean", "u"), DLL = "sar", silent = TRUE, inner.control = inner)
  best <- nlminb(model$par, model$fn, model$gr, lower = c(-0.2499, -Inf, -Inf), upper = c(0.2499, Inf, Inf))
  information <- optimHess(best$par, model$fn, model$gr)
})[["elapsed"]]
cat("\n", sprintf("%.12g", c(seconds, best$par[["rho"]], -best$objective)), "\n")
