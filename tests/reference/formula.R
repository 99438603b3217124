# Model matrices of R's transforms and term algebra. Run from the repository root.
library(splines)
library(jsonlite)

set.seed(20)
n <- 40
data <- data.frame(
  x = round(rnorm(n, 50, 10), 2), z = round(rexp(n), 3), k = sample(1:4, n, TRUE),
  g = sample(c("a", "b", "c"), n, TRUE), h = sample(c("u", "v"), n, TRUE)
)
new <- data.frame(x = c(5, 41.5, 50, 63, 120), z = c(0.01, 0.5, 1, 2, 9), k = c(1, 2, 3, 4, 1),
                  g = c("c", "a", "b", "a", "c"), h = c("u", "v", "v", "u", "u"))

matrices <- function(right, predict) {
  frame <- model.frame(as.formula(paste("~", right)), data)
  terms <- terms(frame)
  result <- list(X = unname(model.matrix(terms, frame)[, -1, drop = FALSE]))
  if (is.factor(frame[[1]])) result$levels <- levels(frame[[1]])
  if (predict) {
    rows <- suppressWarnings(model.frame(terms, new, xlev = .getXlevels(terms, frame)))
    result$new <- unname(model.matrix(terms, rows)[, -1, drop = FALSE])
  }
  result
}

predicted <- c(
  "ns(x)", "ns(x, 2)", "ns(x, df = 4)", "ns(log(z), df = 3)", "ns(x, knots = c(45, 55))",
  "ns(x, df = 3, Boundary.knots = c(40, 60))", "ns(x, df = 4, intercept = TRUE)",
  "bs(x)", "bs(x, df = 6)", "bs(x, knots = 50, degree = 2)", "bs(x, df = 3, degree = 1)",
  "bs(x, df = 5, intercept = TRUE)", "poly(x, 1)", "poly(x, 4)", "poly(z, degree = 2, raw = TRUE)",
  "scale(x)", "scale(x, scale = FALSE)", "scale(x, center = FALSE)", "scale(x, center = 50, scale = 10)",
  "cut(x, c(-Inf, 45.5, 55, Inf))", "cut(k, c(1, 2, 3, 4), include.lowest = TRUE)",
  "cut(k, c(1, 2, 4), right = FALSE, include.lowest = TRUE)",
  "cut(k, 0:4, labels = c('w', 'x', 'y', 'z'))", "relevel(factor(k), ref = '3')",
  "factor(g, levels = c('c', 'a', 'b'))", "as.factor(k) * h", "g * x", "g:x", "g / x", "g * h",
  "(x + z + g)^2", "g * h * x - g:h:x", "g + g:h", "x + x %in% g", "g * ns(x, 2)",
  "(x + z) / k", "x / (z + k)", "x * z * k - x", "(x + z):(k + I(k^2))",
  "I(k^2) + I(-k^2) + I(2^-k)", "I(k %% 2) + I(k %/% 2)", "log(z, 2) + sqrt(z) + abs(x - 50)",
  "I(k == 2 | x > 50 & !g == 'a')", "I(g %in% c('a', 'c')) + I(k %in% 2:3)",
  "ifelse(k > 2, x, 0) + pmin(x, 50) + pmax(x, 45, 40 * z)"
)
fitted_only <- c(
  "cut(x, 3)", "cut(x, quantile(x), include.lowest = TRUE)", "I((x - mean(x)) / sd(x))",
  "I(x > median(x))", "cut(x, seq(0, 100, by = 50))"
)
cases <- c(sapply(predicted, matrices, TRUE, simplify = FALSE),
           sapply(fitted_only, matrices, FALSE, simplify = FALSE))
write_json(list(data = as.list(data), new = as.list(new), cases = cases),
           "tests/reference/formula.json", digits = 14)
