# Writes firth.json: Rscript firth.R, from this folder. It needs brglm2 and jsonlite.
library(brglm2)
set.seed(5)
n <- 48
d <- data.frame(x = round(rnorm(n), 2), z = round(rnorm(n), 2), g = rep_len(c("a", "b", "c"), n),
                trials = rpois(n, 4) + 1, years = round(runif(n, 0.5, 4), 1))
eta <- 0.8 * d$x + 0.7 * (d$g == "b")
never <- d$g == "c"
d$died <- rbinom(n, 1, plogis(eta)) * !never
d$events <- rbinom(n, d$trials, plogis(eta)) * !never
d$visits <- rpois(n, d$years * exp(eta)) * !never
d$high <- as.numeric(d$x + d$z / 2 > 0.3)

model <- function(formula, family) {
  fit <- glm(as.formula(formula), family, d, method = "brglmFit", type = "AS_mean",
             epsilon = 1e-12, maxit = 1000)
  stopifnot(fit$converged)
  list(formula = formula, family = family, table = unname(coef(summary(fit))[, 1:2]))
}

jsonlite::write_json(list(data = d, models = list(
  model("died ~ x + g", "binomial"),
  model("died ~ 0 + g + x", "binomial"),
  model("high ~ x + z + g", "binomial"),
  model("cbind(events, trials - events) ~ x + g", "binomial"),
  model("visits ~ x + g + offset(log(years))", "poisson")
)), "firth.json", digits = 12, auto_unbox = TRUE, dataframe = "columns")
