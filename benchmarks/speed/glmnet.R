# Times glmnet on the problem in a folder; peers.py describes the files.
suppressMessages(library(glmnet))
folder <- commandArgs(TRUE)[1]
task <- commandArgs(TRUE)[2]
family <- commandArgs(TRUE)[3]
read <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
y <- read("y")
X <- matrix(read("X"), length(y))
lambda <- read("lam") / sqrt(length(y))
glmnet.control(fdev = 0, devmax = 1)
run <- function() {
  if (task == "cv") cv.glmnet(X, y, family = family, lambda = lambda)$glmnet.fit
  else glmnet(X, y, family = family, lambda = lambda)
}
invisible(glmnet(X[, 1:2], y, family = family))
times <- c()
while (length(times) < 5 && sum(times) < 8) {
  times <- c(times, system.time(fit <- run())[["elapsed"]])
}
writeBin(c(min(times), as.vector(as.matrix(coef(fit)))), file.path(folder, "out"))
cat(as.character(packageVersion("glmnet")))
