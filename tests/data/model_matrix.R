# Writes model_matrix.json: Rscript model_matrix.R, from this folder. It needs jsonlite.
# Each formula's columns on 24 rows, and on 4 new ones with the state of the first.
library(splines)
set.seed(2)

frame <- function(n) {
  mixed <- function(values) sample(rep_len(values, n))
  data.frame(
    y = round(rnorm(n), 2), x = round(rnorm(n), 2), z = round(runif(n, 1, 5), 2),
    w = round(rnorm(n), 2), k = rep_len(1:3, n), flag = rep_len(c(TRUE, FALSE), n),
    ill = mixed(c(TRUE, TRUE, FALSE)), g = mixed(c("a", "b", "c")),
    stage = factor(mixed(c("10", "2", "30")), c("2", "10", "30")),
    grade = factor(mixed(c("low", "mid", "high")), c("none", "low", "mid", "high"), ordered = TRUE),
    code = mixed(c("a25.1", "a25.10", "b40.9")),
    u = mixed(c(NA, 1.5, -2, 0.25)), v = mixed(c(3, NA, -1, 0.5, 2)), h = mixed(c("p", NA, "q")),
    start = as.Date("2020-01-15") + mixed(seq(0, 330, 30)),
    end = as.Date("2021-02-01") + sample(200, n)
  )
}
train <- frame(24)
new <- train[c(3, 8, 14, 21), ]
new$x <- new$x / 2
new$w <- new$w + 1

formulas <- c(
  # Logical values are numbers.
  "I((x > 0) + (w > 0))", "I((x > 0) - (w > 0))", "I(flag + ill + (k == 2))", "I(-flag)",
  "I(flag * x)", "I(2^flag)", "exp(x > 0)", "I(TRUE + x)", "I((x > 0) / 2)",
  # Precedence.
  "I(x > 0 & w > 0)", "I(x > 0 | w > 0 & flag)", "I(!flag)", "I(!x > 0)", "I(!flag & ill)",
  "I(!k %in% c(1, 3))", "I(x + k %in% 1:2)", "I(2 * k %in% c(1, 2))", "I(-x^2)", "I(2^-x)",
  "I(z^w^2)", "I((z^w)^2)", "I(x^2 + w)", "I(z * k %% 2)", "I(-z %% 2)", "I(z %/% 2 * 3)",
  "I(x - w - z)", "I(x / z * w)", "I(k %in% -1:2)", "I(x & k - 1)", "I(flag == (x > 0) | ill)",
  "xor(flag, ill)", "I(x > -1 & x < 1 | !ill)", "I(k == 2L)",
  # Logical columns in terms.
  "flag / x", "0 + flag", "0 + flag + ill + x", "flag:x", "flag * x", "I(x > 0):w", "0 + I(k > 1)",
  "flag + flag:ill", "g / flag", "x + x:flag", "0 + g + flag", "w %in% I(x > 0) + I(x > 0)",
  "g + x * w %in% g",
  # Text and factors.
  "I(stage == '2')", "I(stage != '10')", "I(stage == 30)", "I(stage %in% c(2, 30))",
  "I(g %in% c('a', 'c'))", "I(k == '2')", "I(g > 'a')", "I(grade >= 'mid')", "I(grade > 'none' & flag)",
  "as.numeric(stage)", "as.numeric(as.character(stage))", "as.numeric(grade)",
  "as.numeric(factor(g))", "as.integer(z)", "as.numeric(x > 0)", "as.logical(k - 1)",
  "factor(k, labels = c('one', 'two', 'three'))", "factor(k, levels = c(3, 1, 2))",
  "factor(k, 3:1, c('c', 'b', 'a'))", "factor(k, labels = c('few', 'few', 'many'))",
  "factor(flag, levels = c(TRUE, FALSE))", "as.factor(k)", "factor(code)", "factor(stage)",
  "relevel(stage, ref = '30')", "0 + relevel(factor(g), 'c')", "C(factor(g), contr.sum)",
  "interaction(flag, k)", "interaction(k, flag, sep = '_')", "ifelse(x > 0, 'up', 'down')",
  "ifelse(g == 'a', x, ifelse(flag, z, 0))", "substr(code, 1, 1)", "nchar(code)",
  "grepl('^a', code)", "paste(flag, k)", "I(toupper(g) == 'B')", "startsWith(code, 'b')",
  # Intervals.
  "cut(x, c(-Inf, 0, Inf))", "cut(z, c(1, 2, 3, 5), right = FALSE)", "cut(k, 0:3)",
  "cut(k, 1:3)", "cut(k, 1:3, include.lowest = TRUE)", "cut(z, seq(1, 5, by = 2))",
  "cut(k, 1:3, right = FALSE, include.lowest = TRUE)", "cut(z, c(0, 3, 9), labels = c('s', 'l'))",
  "cut(z, c(0, 2, 4, 9), labels = FALSE)", "findInterval(z, c(2, 4))",
  # Gaps.
  "is.na(u)", "ifelse(is.na(u), 0, u) + is.na(u)", "I(u > 0)", "I(u > 0 | flag)", "I(u > 0 & v > 0)",
  "I(u %in% c(1.5, -2))", "I(u %in% c(NA, -2))", "pmax(u, v)", "pmax(u, v, x, na.rm = TRUE)",
  "pmin(u, v, na.rm = TRUE)", "ifelse(flag, u, v)", "ifelse(x > 0, log(x), NA)",
  "ifelse(x > 0, log(x), 0)", "I(h == 'p')", "addNA(h)", "ifelse(is.na(h), 'z', h)",
  "rowSums(cbind(u, v), na.rm = TRUE)", "rowMeans(cbind(x, w, z))", "is.finite(u)",
  # Numbers.
  "pmax(x, w, -1)", "pmin(x, w, z, 0.5)", "asin(sqrt(k / 4))", "atan(x) + trunc(z)",
  "atan2(x, z) + cosh(w)", "round(x, 1) + signif(z * 7, 2)", "round(k / 2) + ceiling(x)",
  "log(z, base = 2) + log1p(k)", "lgamma(z) + plogis(x) + qnorm(z / 6)", "cbind(x, w)",
  # Dates.
  "as.numeric(end - start)", "I(start > '2020-06-01')", "I(start >= as.Date('2020-03-15'))",
  "as.numeric(start)", "format(start, '%m') - 1", "I(end - start > 365)",
  "as.numeric(difftime(end, start, units = 'weeks'))", "I(start + 200 < end - 100)"
)
# R computes these afresh on new rows, where hiwreg keeps the target's values.
without_new <- c(
  "I(x - mean(x))", "I(u - mean(u, na.rm = TRUE)) + v", "I((z - min(z)) / sd(z))",
  "ifelse(is.na(u), median(u, na.rm = TRUE), u) + v", "I(x > quantile(x, 0.25))", "cut(z, 3)",
  "cut(z, quantile(z), include.lowest = TRUE)", "cut(z, quantile(z, c(0, 0.5, 1)))",
  "as.numeric(start - min(start))", "I(x / IQR(x) + var(w))", "I(scale(x)^2)"
)
with_state <- c("scale(x > 0)", "poly(log(z), 2)", "ns(x + w, 3)", "bs(z, df = 4):flag")

columns <- function(right, predict) {
  model <- suppressWarnings(model.frame(as.formula(paste("y ~", right)), train))
  matrix <- model.matrix(terms(model), model)
  kept <- colnames(matrix) != "(Intercept)"
  found <- list(right = right, rows = I(as.integer(rownames(matrix)) - 1),
                names = I(colnames(matrix)[kept]), x = t(matrix[, kept, drop = FALSE]))
  if (predict) {
    both <- rbind(new, train)  # so that R's factors keep their levels
    fresh <- suppressWarnings(model.frame(terms(model), both, na.action = na.pass))
    found$new <- t(model.matrix(terms(model), fresh)[1:4, kept, drop = FALSE])
  }
  found
}

jsonlite::write_json(
  list(R = R.version.string, train = train, new = new,
       models = c(lapply(c(formulas, with_state), columns, TRUE), lapply(without_new, columns, FALSE))),
  "model_matrix.json", digits = 9, auto_unbox = TRUE, dataframe = "columns", na = "null", rownames = FALSE
)
