# Times one glmnet path for families.py, and writes the seconds and the coefficients.
suppressMessages({library(glmnet); library(survival)})
folder <- commandArgs(TRUE)[1]
family <- commandArgs(TRUE)[2]
read <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
y <- read("y")
X <- matrix(read("X"), length(y))
lambda <- read("lambda")
if (family == "cox") y <- Surv(read("time"), y)
glmnet.control(fdev = 0, devmax = 1)
took <- system.time(
  fit <- glmnet(X, y, family, lambda = lambda, type.multinomial = "grouped")
)
beta <- coef(fit)
if (is.list(beta)) beta <- do.call(rbind, beta)
writeBin(c(sum(took[1:2]), as.vector(as.matrix(beta))), file.path(folder, "out"))
cat(as.character(packageVersion("glmnet")))
