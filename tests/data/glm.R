# Writes glm.json: Rscript glm.R, from this folder. It needs jsonlite.
set.seed(3)
n <- 60
d <- data.frame(x = round(rnorm(n), 2), g = sample(rep_len(c("a", "b", "c"), n)),
                trials = rpois(n, 6) + 1, years = round(runif(n, 0.5, 4), 1))
eta <- 0.8 * d$x + 0.7 * (d$g == "b") - 0.4
d$died <- ifelse(runif(n) < plogis(eta), "yes", "no")
d$events <- rbinom(n, d$trials, plogis(eta))
d$visits <- rnbinom(n, size = 2, mu = d$years * exp(eta + 1))

model <- function(formula, family, weights = NULL) {
  data <- transform(d, died = factor(died))
  data$w <- if (is.null(weights)) 1 else data[[weights]]
  fit <- glm(as.formula(formula), get(if (family == "poisson") "quasipoisson" else family), data,
             weights = w, control = glm.control(epsilon = 1e-14, maxit = 100))
  new <- predict(fit, data[1:3, ], type = "response", se.fit = TRUE)
  list(formula = formula, family = family, weights = weights, table = unname(coef(summary(fit))),
       deviance = fit$deviance, null = fit$null.deviance, dispersion = summary(fit)$dispersion,
       mean = unname(new$fit), mean_se = unname(new$se.fit))
}

jsonlite::write_json(list(data = d, models = list(
  model("died ~ x + g", "binomial"),
  model("I(died == 'no') ~ x * g", "binomial", "trials"),
  model("died ~ 0 + x + offset(log(years))", "binomial"),
  model("cbind(events, trials - events) ~ x + g", "binomial"),
  model("I(events / trials) ~ x + I(x^2)", "binomial", "trials"),
  model("died ~ 1", "binomial"),
  model("visits ~ x + g + offset(log(years))", "poisson"),
  model("I(visits / years) ~ 0 + g + x", "poisson", "years"),
  model("visits ~ offset(log(years))", "poisson")
)), "glm.json", digits = 12, auto_unbox = TRUE, dataframe = "columns", null = "null")
