# Writes evaluation.json: R's scores of four models on new rows, with their 95% intervals.
# Run it here, with the packages survival, survey, sandwich, pROC, riskRegression, rms and jsonlite.
suppressMessages({
  library(survival); library(survey); library(sandwich); library(pROC); library(riskRegression)
})
set.seed(1)
cohort <- function(n, drift) {
  d <- data.frame(
    age = round(rnorm(n, 60, 9)), stage = sample(c("I", "II", "III"), n, TRUE),
    sex = sample(c("f", "m"), n, TRUE), years = round(runif(n, 0.5, 3), 1),
    share = round(runif(n, 0.4, 2.5), 2), clinic = sample(40, n, TRUE)
  )
  eta <- (1 - drift) * (0.06 * (d$age - 60) + 0.9 * (d$stage == "III")) + drift + rnorm(40, 0, 0.3)[d$clinic]
  d$level <- round(eta + rnorm(n), 3)
  d$ill <- rbinom(n, 1, plogis(eta - 0.7))
  d$visits <- rnbinom(n, mu = d$years * exp(eta), size = 4)
  failure <- 16 * rexp(n, exp(eta))
  end <- runif(n, 2, 30)
  d$time <- ceiling(pmin(failure, end))
  d$exact <- round(pmin(failure, end), 5)
  d$event <- as.integer(failure <= end)
  d$entry <- floor(d$time * runif(n, 0, 0.6))
  d
}
fitted <- cohort(150, 0)
new <- cohort(250, 0.2)

wald <- function(estimate, error, df = Inf) unname(c(estimate, estimate + qt(c(0.025, 0.975), df) * error))
slope <- function(model, covariance, df) wald(coef(model)["lp"], sqrt(covariance["lp", "lp"]), df)

scores <- function(formula, family, weights = NULL, groups = NULL) {
  fitted$w <- if (is.null(weights)) 1 else fitted[[weights]]
  d <- new
  d$w <- if (is.null(weights)) 1 else d[[weights]]
  d$id <- if (is.null(groups)) seq_len(nrow(d)) else d[[groups]]
  kind <- list(gaussian = gaussian, binomial = quasibinomial, poisson = quasipoisson)[[family]]
  model <- glm(as.formula(formula), kind, fitted, w, epsilon = 1e-12)
  d$y <- d[[all.vars(as.formula(formula))[1]]]
  d$mu <- predict(model, d, "response")
  d$known <- if (family == "poisson") log(d$years) else 0
  d$lp <- predict(model, d) - d$known
  d$loss <- kind()$dev.resids(d$y, d$mu, rep(1, nrow(d)))
  design <- svydesign(~id, weights = ~w, data = transform(d, y2 = y^2, e = y - mu, e2 = (y - mu)^2))
  df <- if (family == "binomial" && is.null(groups)) Inf else degf(design)
  of <- function(s) wald(coef(s), SE(s), df)

  again <- glm(y ~ lp + offset(known), kind, d, w, epsilon = 1e-12)
  is_robust <- !is.null(groups) || (family == "binomial" && !is.null(weights))
  covariance <- if (is_robust) vcovCL(again, d$id, type = "HC1") else
    summary(again, dispersion = if (family == "binomial") 1)$cov.scaled
  found <- list(calibration_slope = slope(again, covariance, df - (is.null(groups))))
  if (family == "gaussian") {
    found$mse <- of(svymean(~e2, design))
    found$r_squared <- of(svycontrast(svymean(~ e2 + y + y2, design), quote(1 - e2 / (y2 - y^2))))
    found$mean_error <- of(svymean(~e, design))
  } else {
    found$deviance <- of(svymean(~loss, design))
    found$observed_expected <- exp(of(svycontrast(svymean(~ y + mu, design), quote(log(y / mu)))))
  }
  if (family == "binomial") {
    found$brier <- of(svymean(~e2, design))
    if (!is_robust) {
      found$auc <- as.numeric(ci.auc(roc(d$y, d$mu, quiet = TRUE)))[c(2, 1, 3)]
    } else {
      pairs <- concordance(y ~ round(lp, 9), d, weights = w, cluster = id)
      units <- degf(design) + 1
      found$auc <- wald(coef(pairs), sqrt(pairs$var * units / (units - 1)), df)
    }
  }
  list(formula = formula, family = family, weights = weights, groups = groups, measures = found)
}

hazards <- function(left, more = "", weights = NULL, groups = NULL, time = NULL) {
  formula <- paste(left, "~ age + stage", more)
  fitted$w <- if (is.null(weights)) 1 else fitted[[weights]]
  d <- new
  d$w <- if (is.null(weights)) 1 else d[[weights]]
  d$id <- if (is.null(groups)) seq_len(nrow(d)) else d[[groups]]
  model <- coxph(as.formula(formula), fitted, w, x = TRUE, eps = 1e-11, toler.chol = 1e-13)
  d$lp <- round(drop(model.matrix(~ age + stage, d)[, -1] %*% coef(model)), 10)
  scored <- as.formula(paste(left, "~ lp", more))
  df <- if (is.null(groups)) Inf else length(unique(d$id)) - 1
  pairs <- concordance(scored, d, weights = w, cluster = id, reverse = TRUE)
  again <- if (is.null(c(weights, groups))) coxph(scored, d) else coxph(scored, d, w, cluster = id)
  found <- list(
    concordance = wald(coef(pairs), sqrt(pairs$var), df), calibration_slope = slope(again, vcov(again), df)
  )
  if (!is.null(time)) {
    risks <- sapply(seq_len(nrow(d)), function(i) 1 - summary(survfit(model, d[i, ]), times = time)$surv)
    d$time <- d[[all.vars(scored)[1]]]
    score <- Score(list(m = risks), Hist(time, event) ~ 1, d, times = time, null.model = FALSE)
    found$auc <- unname(unlist(score$AUC$score[, c("AUC", "lower", "upper")]))
    found$brier <- unname(unlist(score$Brier$score[, c("Brier", "lower", "upper")]))
    # Each row's influence on Kaplan and Meier's risk, and on the mean of the predicted ones.
    curve <- survfit(Surv(time, event) ~ 1, d, influence = TRUE, id = id)
    step <- findInterval(time, curve$time)
    observed <- 1 - curve$surv[step]
    influence <- -curve$influence.surv[, step] / observed - (risks / mean(risks) - 1) / nrow(d)
    found$observed_expected <- exp(wald(log(observed / mean(risks)), sd(influence) * sqrt(nrow(d))))
  }
  list(formula = formula, family = "cox", weights = weights, groups = groups, time = time, measures = found)
}

# A risk score as an offset is part of the prediction.
fitted$score <- round(0.09 * (fitted$age - 60), 3)
new$score <- round(0.09 * (new$age - 60), 3)
events <- glm(ill ~ stage + offset(score), binomial, fitted, epsilon = 1e-12)
validated <- rms::val.prob(predict(events, new, "response"), new$ill, pl = FALSE)
counts <- glm(visits ~ stage + offset(score) + offset(log(years)), poisson, fitted, epsilon = 1e-12)
numbers <- lm(level ~ stage + offset(score), fitted)
times <- coxph(Surv(exact, event) ~ stage + offset(score), fitted, eps = 1e-11, toler.chol = 1e-13)
ranked <- coxph(Surv(exact, event) ~ lp, transform(new, lp = round(predict(times, new), 10)))
rates <- predict(counts, new) - log(new$years)
offsets <- list(
  binomial = list(
    calibration_slope = validated[["Slope"]], auc = validated[["C (ROC)"]], brier = validated[["Brier"]]
  ),
  poisson = list(calibration_slope = coef(glm(visits ~ rates + offset(log(years)), poisson, new))[[2]]),
  gaussian = list(calibration_slope = coef(lm(new$level ~ predict(numbers, new)))[[2]]),
  cox = list(calibration_slope = coef(ranked)[[1]], concordance = concordance(ranked)$concordance)
)

# Follow-up in several rows a person. The scores by a time are those of the people's whole times.
new$person <- seq_len(nrow(new))
episodes <- survSplit(Surv(exact, event) ~ person + age + stage, new, cut = c(2, 7), start = "start")
model <- coxph(Surv(exact, event) ~ age + stage, fitted, eps = 1e-11, toler.chol = 1e-13)
episodes$lp <- round(predict(model, episodes), 10)
pairs <- concordance(Surv(start, exact, event) ~ lp, episodes, cluster = person, reverse = TRUE)
again <- coxph(Surv(start, exact, event) ~ lp, episodes, cluster = person)
split <- hazards("Surv(exact, event)", time = 5)$measures
split$concordance <- wald(coef(pairs), sqrt(pairs$var), nrow(new) - 1)
split$calibration_slope <- slope(again, vcov(again), nrow(new) - 1)

glms <- list(
  c("level ~ age + stage", "gaussian"), c("ill ~ age + stage", "binomial"),
  c("visits ~ age + stage + offset(log(years))", "poisson")
)
cases <- c(
  lapply(glms, function(m) scores(m[1], m[2])),
  lapply(glms, function(m) scores(m[1], m[2], weights = "share")),
  lapply(glms, function(m) scores(m[1], m[2], weights = "share", groups = "clinic")),
  list(
    hazards("Surv(time, event)", time = 8.5), hazards("Surv(exact, event)", time = 5),
    hazards("Surv(exact, event)", "+ strata(sex)", time = 12.5),
    hazards("Surv(entry, time, event)"), hazards("Surv(time, event)", weights = "share"),
    hazards("Surv(entry, time, event)", "+ strata(sex)", weights = "share", groups = "clinic")
  )
)
writeLines(
  jsonlite::toJSON(
    list(fitted = fitted, new = new, cases = cases, offsets = offsets, episodes = episodes, split = split),
    dataframe = "columns", digits = 10, auto_unbox = TRUE, null = "null"
  ),
  "evaluation.json"
)
