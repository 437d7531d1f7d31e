# The peers' predictions for prediction.py, which wrote the table and its splits.
# Each line out is: peer, split, seconds, terms, then the test rows' predictions.
suppressMessages({library(glmnet); library(mgcv); library(survival)})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
family <- arguments[3]
response <- if (family == "cox") c("time", "event") else "y"
terms <- setdiff(names(data), response)
X <- model.matrix(~ ., data[terms])[, -1]
y <- if (family == "cox") Surv(data$time, data$event) else data$y
owner <- attr(model.matrix(~ ., data[terms]), "assign")[-1]
emit <- function(...) cat(..., "\n")
seconds <- function(work) sum(system.time(work)[1:2])

splits <- strsplit(readLines(arguments[2]), " ")
for (split in seq_along(splits)) {
  test <- as.integer(splits[[split]]) + 1
  for (peer in c("lasso", "enet", "ridge")) {
    set.seed(split)
    alpha <- c(lasso = 1, enet = 0.5, ridge = 0)[[peer]]
    took <- seconds(fit <- cv.glmnet(X[-test, ], y[-test], family = family, alpha = alpha))
    used <- unlist(predict(fit, s = "lambda.min", type = "nonzero"))
    mean <- predict(fit, X[test, ], s = "lambda.min", type = "response")
    emit(peer, split, took, length(unique(owner[used])), mean)
  }
  if (length(terms) <= 20 && family %in% c("gaussian", "binomial", "poisson")) {
    smooth <- function(term) {
      count <- length(unique(data[-test, term]))
      if (is.factor(data[[term]]) || count < 5) term
      else sprintf("s(%s, k = %d)", term, min(count - 1, 10, (nrow(data) - length(test)) %/% (length(terms) + 1)))
    }
    formula <- reformulate(sapply(terms, smooth), "y")
    kind <- if (family == "poisson") "quasipoisson" else family
    took <- seconds(fit <- bam(formula, family = kind, data = data[-test, ], select = TRUE))
    emit("mgcv", split, took, length(terms), predict(fit, data[test, ], type = "response"))
  }
}
