# Writes mgcv.json: rows, and the REML fit to them of each family, by R's mgcv.
# Run it here, with the packages mgcv and jsonlite. Each distinct value is a knot, as in hiwreg.
suppressMessages(library(mgcv))
set.seed(1)
n <- 200
d <- data.frame(x = sample(0:9, n, TRUE), z = sample(seq(-2, 2, 0.5), n, TRUE), w = round(rnorm(n), 2))
eta <- sin(d$x / 1.5) + 0.15 * d$z^2 + 0.4 * d$w
d$level <- round(eta + rnorm(n), 3)
d$ill <- rbinom(n, 1, plogis(1.5 * eta - 0.5))
d$visits <- rnbinom(n, mu = exp(0.7 * eta + 1), size = 8)
d$time <- round(rexp(n, exp(eta)), 4)
d$event <- rbinom(n, 1, 0.8)
new <- data.frame(x = c(0, 2.5, 7, 9), z = 0, w = 0)
fitted <- function(response, family, weights = NULL) {
  formula <- reformulate(c("s(x, bs = 'cr', k = 10)", "s(z, bs = 'cr', k = 9)", "w"), response)
  environment(formula) <- environment()
  fit <- gam(formula, family, d, weights, method = "REML")
  rows <- predict(fit, new, "lpmatrix")
  rows <- sweep(rows, 2, rows[2, ])
  table <- summary(fit)
  list(curve = c(rows %*% coef(fit)), errors = sqrt(rowSums(rows %*% vcov(fit) * rows)),
       edf = table$edf, p = table$s.pv, w = table$p.table["w", 1:2], linear = c(fit$linear.predictors))
}
jsonlite::write_json(list(
  rows = as.list(d), at = new$x, gaussian = fitted("level", gaussian()), binomial = fitted("ill", binomial()),
  poisson = fitted("visits", quasipoisson()), cox = fitted("time", cox.ph(), d$event)
), "mgcv.json", digits = 7)
