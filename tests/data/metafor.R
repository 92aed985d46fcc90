# Writes metafor.json: R's random-effects means of sites' scores, and its ranges for a new site.
# Run it here, with the packages metafor and jsonlite.
suppressMessages(library(metafor))
pooled <- function(measure, estimates, errors, scaled, slope, unscaled) {
  fit <- rma(scaled(estimates), sei = errors * slope(estimates), method = "PM", test = "t",
             control = list(tol = 1e-12))
  found <- predict(fit, transf = unscaled)
  list(measure = measure, estimates = estimates, errors = errors,
       pooled = c(found$pred, found$ci.lb, found$ci.ub), new = c(found$pred, found$pi.lb, found$pi.ub))
}
errors <- c(0.02, 0.05, 0.03, 0.04, 0.015, 0.06)
jsonlite::write_json(list(
  pooled("auc", c(0.71, 0.62, 0.83, 0.77, 0.69, 0.9), errors, qlogis, function(p) 1 / (p * (1 - p)), plogis),
  pooled("observed_expected", c(0.8, 1.3, 1.05, 0.6, 1, 1.7), 3 * errors, log, function(x) 1 / x, exp),
  pooled("calibration_slope", c(0.9, 1.1, 1.02, 0.97, 1, 0.95), 4 * errors, identity, function(x) 1, identity),
  pooled("r_squared", c(0.3, -0.1, 0.45, 0.2, 0.33, 0.1), errors,
         function(r) -log(1 - r), function(r) 1 / (1 - r), function(x) 1 - exp(-x))
), "metafor.json", digits = 12, auto_unbox = TRUE)
