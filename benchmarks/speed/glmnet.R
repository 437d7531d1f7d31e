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
X <- if (file.exists(file.path(folder, "rows"))) {
  sparseMatrix(i = read("rows") + 1, p = read("ends"), x = read("X"))
} else matrix(read("X"), length(y))
lambda <- read("lam") / sqrt(length(y))
if (task != "tune") glmnet.control(fdev = 0, devmax = 1)
run <- function() switch(task,
  path = glmnet(X, y, family = family, lambda = lambda),
  cv = cv.glmnet(X, y, family = family, lambda = lambda)$glmnet.fit,
  tune = cv.glmnet(X, y, family = family)$glmnet.fit
)
invisible(glmnet(X[, 1:2], y, family = family))
times <- c()
while (sum(times) < if (length(times) < 5) 8 else 0.5) {
  times <- c(times, sum(system.time(fit <- run())[1:2]))
}
writeBin(c(min(times), as.vector(as.matrix(coef(fit)))), file.path(folder, "out"))
cat(as.character(packageVersion("glmnet")))
