# Predictions, residuals and tests of proportional hazards, over every pair of features.
# Run from the repository root: Rscript tests/reference/after_cox.R
library(survival)
set.seed(31994)
n <- 120
d <- data.frame(
  x = round(rnorm(n), 3), z = rbinom(n, 1, 0.5), g = sample(c("a", "b", "c"), n, TRUE),
  s = sample(1:2, n, TRUE), id = sample(1:40, n, TRUE), off = round(rnorm(n, 0, 0.3), 3),
  w = round(runif(n, 0.3, 3), 2), count = sample(1:3, n, TRUE), wait = sample(1:40, n, TRUE)
)
d$twice <- 2 * d$x + 1
d$stop <- ceiling(20 * rexp(n, exp(0.5 * d$x - 0.4 * d$z)))
d$start <- pmax(floor(d$stop * runif(n, -0.5, 0.8)), 0)
d$event <- rbinom(n, 1, 0.75)
new <- data.frame(
  x = c(-0.5, 1.2), z = c(1, 0), g = c("c", "a"), s = c(2, 1), off = c(0.2, -0.1), wait = c(7, 33),
  twice = c(0, 3.4), start = c(0, 4), stop = c(11, 20.5), event = 0
)
times <- c(2, 9.5, 30)
shown <- c(3, 50, 117) # the rows whose residuals are stored

terms <- c(
  strata = "strata(s)", by_stratum = "strata(s) + z:strata(s)", factor = "g", product = "x:z",
  spline = "ns(wait, df=3)", offset = "offset(off)", cluster = "cluster(id)", aliased = "twice"
)
ns <- splines::ns
features <- c(names(terms), "breslow", "entry", "weights", "freq")
control <- coxph.control(eps = 1e-12, toler.chol = 1e-13)

# One column of values for each new row.
curves <- function(fit, what, ...) {
  sapply(1:2, function(i) summary(survfit(fit, new[i, ], ...), times = times, extend = TRUE)[[what]])
}

# R's quantile() can give a later crossing of a limit that is not monotone; these are the first.
medians <- function(s) c(quantile(s, 0.5)$quantile[[1]], s$time[s$lower <= 0.5][1], s$time[s$upper <= 0.5][1])

# For a path, R 3.5-3 passes on the coefficients' variance as if the current covariates had always
# applied. So that part comes from numerical derivatives of R's curve, and the rest from R.
along <- function(fit, path) {
  read <- function(f) summary(survfit(f, path, id = who), times = times)
  moved <- function(step) {
    fit$coefficients <- coef(fit) + step
    read(fit)$surv
  }
  steps <- 1e-3 * diag(length(coef(fit)))
  slope <- apply(steps, 1, function(h) (8 * (moved(h) - moved(-h)) - moved(2 * h) + moved(-2 * h)) / 12e-3)
  known <- fit
  known$var <- 0 * fit$var
  list(survival = read(fit)$surv, se = sqrt(read(known)$std.err^2 + diag(slope %*% fit$var %*% t(slope))))
}

fit_one <- function(on) {
  left <- if ("entry" %in% on) "Surv(start, stop, event)" else "Surv(stop, event)"
  text <- function(on) paste(left, "~", paste(c("x", "z", terms[intersect(names(terms), on)]), collapse = " + "))
  copy <- if ("freq" %in% on) rep(1:n, d$count) else 1:n
  rows <- d[copy, ]
  rows$weight <- if ("weights" %in% on) rows$w else 1
  ties <- if ("breslow" %in% on) "breslow" else "efron"
  # An aliased column must change nothing, and R's survfit() fails on products with strata(), so R
  # is given the model without the one and with the other as a column.
  own <- sub("z:strata(s)", "I(z * (s == 2))", text(setdiff(on, "aliased")), fixed = TRUE)
  fit <- do.call(coxph, list(as.formula(own), rows, weights = rows$weight, ties = ties, control = control, model = TRUE))
  at <- match(shown, copy)
  deaths <- which(rows$event == 1)
  strata <- if (any(c("strata", "by_stratum") %in% on)) rows$s else 0 * rows$s
  sorted <- deaths[order(strata[deaths], rows$stop[deaths])]
  events <- match(match(which(d$event == 1)[c(2, 40)], copy), sorted)
  pick <- function(type, at) unname(residuals(fit, type)[at, c(1, 2)])
  zph <- sapply(c("km", "rank", "identity", "log"), function(g) {
    unname(cox.zph(fit, transform = g)$table[c("x", "z", "GLOBAL"), "chisq"])
  })
  list(
    features = I(on), formula = text(on), ties = ties,
    survival = t(curves(fit, "surv")), se = t(curves(fit, "std.err")), lower = t(curves(fit, "lower")),
    product_limit = t(curves(fit, "surv", stype = 1)),
    median = sapply(1:2, function(i) medians(survfit(fit, new[i, ]))),
    martingale = unname(residuals(fit)[at]), deviance = unname(residuals(fit, "deviance")[at]),
    score = pick("score", at), dfbeta = pick("dfbeta", at), dfbetas = pick("dfbetas", at),
    schoenfeld = pick("schoenfeld", events), scaled_schoenfeld = pick("scaledsch", events),
    zph = t(zph)
  )
}
sets <- c(list(character()), as.list(features), combn(features, 2, simplify = FALSE))
sets <- c(sets, list(setdiff(features, c("strata", "breslow"))))
fits <- lapply(sets, fit_one)

plain <- coxph(Surv(start, stop, event) ~ x + z + g + strata(s), d, weights = w, control = control)
path <- data.frame(
  who = 1, start = c(0, 6, 15), stop = c(6, 15, 35), event = 0, x = c(0, 1, -1), z = c(0, 0, 1), g = "b", s = 2
)
# R's collapsed deviance residuals are NaN for a subject with several events; this is their formula.
observed <- c(rowsum(d$event, d$id))
martingale <- unname(residuals(plain, collapse = d$id))
deviance <- -2 * (martingale + ifelse(observed > 0, observed * log(1 - martingale / observed), 0))
simple <- coxph(Surv(stop, event) ~ x + z + strata(s), d, control = control)
base <- function(centered) {
  table <- basehaz(simple, centered = centered)
  table$hazard[!duplicated(table[c("strata", "hazard")]) & table$hazard > 0]
}

# R has no curves for tt(), so the same model is fitted to rows split at every event time.
split <- survSplit(Surv(start, stop, event) ~ ., d, cut = unique(d$stop))
timed <- function(rows) transform(rows, a = z * log(stop), b = 1 * (stop >= wait))
extended <- coxph(Surv(start, stop, event) ~ x + z + a + b + strata(s), timed(split), control = control, model = TRUE)
varying <- lapply(1:2, function(i) {
  rows <- timed(data.frame(new[i, c("x", "z", "s", "wait")], start = 0:39, stop = 1:40, event = 0, who = 1, row.names = NULL))
  along(extended, rows)
})
products <- coxph(
  Surv(start, stop, event) ~ x + z + a + b + strata(s) + cluster(id),
  transform(split, a = x * log(stop), b = z * (stop >= 12)),
  control = control
)

jsonlite::write_json(
  list(
    data = as.list(d), new = as.list(new), times = times, shown = shown - 1, fits = fits,
    path = c(list(rows = as.list(path)), along(plain, path)),
    expected = unname(predict(plain, new, type = "expected")),
    collapsed = list(
      martingale = martingale, deviance = sign(martingale) * sqrt(deviance),
      dfbeta = unname(residuals(plain, "dfbeta", collapse = d$id)[, 1]),
      weighted_score = unname(residuals(plain, "score", collapse = d$id, weighted = TRUE)[, 1])
    ),
    by_term = unname(cox.zph(plain)$table), by_column = unname(cox.zph(plain, terms = FALSE)$table),
    baseline = list(zero = base(FALSE), centered = base(TRUE)), varying = varying,
    products = list(coef = unname(coef(products)), cov = products$var)
  ),
  "tests/reference/after_cox.json",
  digits = 13, auto_unbox = TRUE, na = "null"
)
