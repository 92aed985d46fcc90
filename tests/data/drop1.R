# Writes drop1.json: R's F test of each term, for a weighted fit.  Rscript tests/data/drop1.R
set.seed(1)
n <- 48
d <- data.frame(x = round(rnorm(n), 3), z = round(runif(n), 3), w = sample(1:4, n, TRUE),
                g = sample(c("a", "b", "c"), n, TRUE), h = sample(c("u", "v"), n, TRUE))
d$y <- round(d$x * (d$g == "b") + sin(4 * d$z) + rnorm(n) / sqrt(d$w), 3)
formulas <- c("y ~ x + g + poly(z, 3)", "y ~ x * g + h", "y ~ g * h + z + I(z^2)")

list_of <- function(v) {
  paste0("[", paste(if (is.character(v)) paste0('"', v, '"') else sprintf("%.17g", v), collapse = ","), "]")
}
object <- function(v) paste0("{", paste0('"', names(v), '":', v, collapse = ","), "}")
tests <- sapply(formulas, function(f) {
  t <- drop1(lm(as.formula(f), d, weights = w), test = "F")[-1, ]
  object(sapply(list(term = rownames(t), df = t$Df, F = t$`F value`, p = t$`Pr(>F)`), list_of))
})
writeLines(object(c(data = object(sapply(d, list_of)), tests = object(tests))), "tests/data/drop1.json")
