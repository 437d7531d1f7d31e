# For each table in a folder, fit mgcv and the lasso where `train` is 1, and write their
# linear predictors for the other rows.
suppressMessages({
  library(glmnet)
  library(mgcv)
})
folder <- commandArgs(TRUE)[1]
family <- commandArgs(TRUE)[2]
for (path in list.files(folder, "csv$", full.names = TRUE)) {
  data <- read.csv(path, stringsAsFactors = TRUE)
  train <- data$train == 1
  data$train <- NULL
  terms <- sapply(setdiff(names(data), "y"), function(name) {
    values <- if (is.numeric(data[[name]])) length(unique(data[train, name])) else 0
    if (values < 5) name else sprintf("s(%s, bs = 'cs', k = %d)", name, min(values, 10))
  })
  smooth <- bam(reformulate(terms, "y"), family, data[train, ], discrete = TRUE)
  X <- model.matrix(y ~ ., data)[, -1]
  set.seed(0)
  lasso <- cv.glmnet(X[train, ], data$y[train], family = sub("quasi", "", family))
  etas <- c(predict(smooth, data[!train, ]), predict(lasso, X[!train, ], "lambda.min"))
  writeBin(as.double(etas), paste0(path, ".out"))
}
