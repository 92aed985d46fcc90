# Writes published/: tables of coefficients as R users write them, and the rows behind them.
#
#     cd tests/data && Rscript published.R

set.seed(14)
n <- 300
rows <- data.frame(
  age = round(rnorm(n, 55, 10)),
  sex = sample(c("female", "male"), n, TRUE),
  region = factor(sample(c("Zürich", "Genève", "Bern"), n, TRUE), c("Zürich", "Bern", "Genève")),
  dose = round(exp(rnorm(n, 1, 0.5)), 2),
  smoker = runif(n) < 0.4
)
effect <- with(rows, 0.04 * (age - 55) + 0.5 * (sex == "male") + 0.6 * (region == "Bern") -
  0.7 * log(dose) + 0.4 * smoker + 0.02 * (age - 55) * (sex == "male"))
rows$sbp <- round(130 + 10 * effect + rnorm(n, 0, 8), 1)
rows$event <- rbinom(n, 1, plogis(effect))
rows$visits <- rpois(n, exp(0.5 + effect / 2))

saved <- function(table, name, write = write.csv, ...) {
  write(table, file.path("published", paste0(name, ".csv")), ...)
}
saved(rows, "rows", row.names = FALSE)

linear <- lm(sbp ~ sex * age + region + log(dose) + smoker, rows)
saved(broom::tidy(linear), "lm_tidy")
saved(broom::tidy(linear, conf.int = TRUE), "lm_tidy_limits", row.names = FALSE)
saved(coef(summary(linear)), "lm_summary")
saved(coef(summary(linear)), "lm_summary_csv2", write.csv2, fileEncoding = "latin1")
saved(cbind(estimate = coef(linear), confint(linear, level = 0.9)), "lm_confint_90")
saved(vcov(linear), "lm_vcov")

logistic <- glm(update(formula(linear), event ~ .), binomial, rows)
saved(broom::tidy(logistic, conf.int = TRUE, exponentiate = TRUE), "logit_ratios")
saved(coef(summary(logistic)), "logit_summary")

counts <- glm(update(formula(linear), visits ~ .), poisson, rows)
saved(exp(cbind(RR = coef(counts), confint.default(counts))), "poisson_ratios")
