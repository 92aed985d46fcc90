# Writes r_reference.json: Rscript r_reference.R, from this folder. It needs glmnet and jsonlite.
library(glmnet)
library(splines)
set.seed(1)

lasso <- function(n, p) {
  x <- round(matrix(rnorm(n * p), n) + rnorm(n), 3)
  y <- round(x[, 1] - 2 * x[, 2] + rnorm(n), 3)
  w <- round(runif(n, 0.2, 3), 3)
  factors <- c(0, round(runif(p - 1, 0.5, 2), 3))
  lambda <- c(0.5, 0.2, 0.05)
  fit <- glmnet(x, y, weights = w, penalty.factor = factors, lambda = lambda,
                standardize = FALSE, intercept = FALSE, thresh = 1e-20)
  list(x = x, y = y, w = w, factors = factors, lambda = lambda, beta = t(as.matrix(fit$beta)))
}

logistic <- function(alpha) {
  x <- round(matrix(rnorm(240), 60), 3)
  y <- rbinom(60, 1, plogis(0.5 + x[, 1] - x[, 2]))
  fit <- glmnet(x, y, "binomial", alpha = alpha, lambda = 0.04, standardize = FALSE, thresh = 1e-16)
  list(x = x, y = y, lambda = 0.04, coef = as.numeric(coef(fit)))
}

frame <- function(n, spread) {
  data.frame(x = round(spread * rnorm(n), 3), z = round(runif(n, 1, 5), 3), k = rep_len(1:4, n),
             g = sample(rep_len(c("a", "b", "c"), n)), h = sample(rep_len(c("u", "v"), n)))
}
train <- frame(60, 1)
train$y <- round(sin(2 * train$x) + train$z * (train$g == "b") + rnorm(60), 3)
new <- frame(8, 3)
formulas <- c(
  "y ~ .", "y ~ . - z", "y ~ .^2", "y ~ x * g + h", "y ~ g / x", "y ~ x + z %in% g", "y ~ 0 + g + x",
  "y ~ x + z - 1", "y ~ g:h", "y ~ (x + z + h)^3 - x:z:h", "y ~ x + I(k^2) + I(2 * x^2)",
  "y ~ factor(k) + sqrt(z) + log(z, 2)", "y ~ poly(x, 3) + poly(z, 2, raw = TRUE)",
  "y ~ ns(x, 4) + ns(z, df = 1)", "y ~ ns(x, knots = c(-0.5, 0.5), Boundary.knots = c(-1, 1))",
  "y ~ bs(x, df = 5)", "y ~ bs(x, degree = 2, knots = 0)", "y ~ scale(x) + offset(2 * z)",
  "y ~ relevel(factor(g), ref = 'b') + ifelse(x > 0, z, 0)", "scale(y) ~ x + I(g == 'a')", "y ~ 1"
)
model <- function(formula) {
  fit <- lm(as.formula(formula), train)
  list(formula = formula, coef = as.numeric(na.omit(coef(fit))),
       predicted = as.numeric(suppressWarnings(predict(fit, new))))
}

jsonlite::write_json(
  list(glmnet = as.character(packageVersion("glmnet")),
       lasso = list(lasso(30, 6), lasso(12, 20)), logistic = list(logistic(1), logistic(0)),
       train = train, new = new, models = lapply(formulas, model)),
  "r_reference.json", digits = 12, auto_unbox = TRUE, dataframe = "columns"
)
