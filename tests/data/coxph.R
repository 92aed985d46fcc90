# Writes coxph.json and coxph_*.csv: R's Cox fits, curves, tests and tables for one simulated cohort.
# Run it here, with the packages survival and jsonlite.
library(survival)
set.seed(1)
n <- 120
d <- data.frame(
  age = round(rnorm(n, 60, 9)), dose = round(rexp(n), 2),
  stage = sample(c("I", "II", "III"), n, TRUE), sex = sample(c("f", "m"), n, TRUE),
  count = sample(1:3, n, TRUE), share = round(runif(n, 0.4, 2.5), 2), clinic = sample(30, n, TRUE),
  known = round(rnorm(n, 0, 0.3), 2)
)
failure <- 8 * rexp(n, exp(0.04 * (d$age - 60) + 0.6 * (d$stage == "III") - 0.3 * d$dose))
end <- runif(n, 2, 16)
d$time <- round(pmin(failure, end), 4) + 0.01
d$event <- as.integer(failure <= end)
d$tied <- ceiling(d$time)
d$entry <- floor(d$tied * runif(n, 0, 0.7))
d$zeros <- d$tied - 1
# Times that are the same but for rounding.
d$rounded <- d$tied * 0.1 * (1 + (seq_len(n) %% 3) * 1e-13)
new <- data.frame(
  age = c(50, 72), dose = c(0.3, 2), stage = c("I", "III"), sex = c("m", "f"), known = c(0, 0.2)
)

case <- function(left, more = "", ties = "efron", weights = NULL, groups = NULL, at = c(1, 2.5, 6)) {
  formula <- paste(left, "~ age + stage + dose", more)
  d$w <- if (is.null(weights)) 1 else as.numeric(d[[weights]])
  fit <- if (is.null(groups)) {
    coxph(as.formula(formula), d, w, ties = ties, model = TRUE, eps = 1e-11, toler.chol = 1e-13)
  } else {
    coxph(as.formula(formula), d, w, ties = ties, model = TRUE, eps = 1e-11, toler.chol = 1e-13,
          cluster = clinic)
  }
  curves <- lapply(1:2, function(i) {
    s <- summary(survfit(fit, new[i, ]), times = at)
    list(survival = s$surv, se = s$std.err, lower = s$lower, upper = s$upper)
  })
  list(
    formula = formula, ties = ties, weights = weights, groups = groups, times = at,
    coef = unname(coef(fit)), cov = unname(vcov(fit)), events = fit$nevent,
    criteria = c(fit$loglik[2], AIC(fit), BIC(fit)),
    concordance = unname(fit$concordance["concordance"]), zph = unname(cox.zph(fit)$table),
    martingale = unname(head(resid(fit), 10)), curves = curves
  )
}

grid <- expand.grid(
  left = c("Surv(tied, event)", "Surv(entry, tied, event)"), more = c("", "+ strata(sex)"),
  ties = c("efron", "breslow"), weights = c("", "count", "share"), groups = c("", "clinic"),
  stringsAsFactors = FALSE
)
given <- function(name) if (name == "") NULL else name
cases <- c(
  lapply(seq_len(nrow(grid)), function(i) with(grid[i, ], {
    case(left, more, ties, given(weights), given(groups))
  })),
  list(
    case("Surv(time, event)"), case("Surv(time, event + 1)", "+ age:dose"),
    case("Surv(time, event == 1)", "+ offset(known)"), case("Surv(time)"),
    case("Surv(zeros, event)", at = c(0, 1, 5)), case("Surv(rounded, event)", at = c(0.15, 0.45)),
    case("Surv(time, event)", "+ strata(sex) + age:strata(sex)")
  )
)
jsonlite::write_json(
  list(data = d, new = new, cases = cases), "coxph.json",
  digits = I(15), auto_unbox = TRUE, dataframe = "columns", null = "null"
)

# Its tables, as a source would publish them.
fit <- coxph(Surv(time, event) ~ age + stage + dose, d)
write.csv(summary(fit)$coefficients, "coxph_coefficients.csv")
write.csv(summary(fit)$conf.int, "coxph_limits.csv")
write.csv(summary(update(fit, robust = TRUE))$coefficients, "coxph_robust.csv")
