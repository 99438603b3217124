# Cox models with a shared gamma frailty, over pairs of features.
# Run from the repository root: Rscript tests/reference/cox_frailty.R
library(survival)
set.seed(2003)
n <- 120
d <- data.frame(
  x = round(rnorm(n), 3), z = rbinom(n, 1, 0.5), g = sample(c("a", "b", "c"), n, TRUE),
  s = sample(1:2, n, TRUE), id = sample(rep(1:20, 6)), off = round(rnorm(n, 0, 0.3), 3),
  count = sample(1:2, n, TRUE, c(4, 1)), wait = sample(1:15, n, TRUE)
)
d$stop <- pmin(ceiling(10 * rexp(n, rgamma(20, 1.2, 1.2)[d$id] * exp(0.5 * d$x - 0.4 * d$z))), 40)
d$start <- floor(d$stop * runif(n, 0, 0.5))
d$event <- rbinom(n, 1, 0.8) * (d$stop < 40)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 200)

# Our term and R's. For tt(), R's rows are split at every whole time.
terms <- list(
  strata = c("strata(s)", "strata(s)"), factor = c("g", "g"), offset = c("offset(off)", "offset(off)"),
  tt_log = c("tt(x, log(_t))", "I(x * log(stop))"), tt_switch = c("tt(_t >= wait)", "I(1 * (stop >= wait))"),
  aliased = c("I(x - z)", "1")
)
features <- c(names(terms), "entry", "freq", "breslow")

# R's own search for theta stops early, so theta is fixed in each fit and found by optimize().
fit_one <- function(on) {
  right <- function(k) paste(c("x", "z", sapply(terms[intersect(names(terms), on)], `[`, k)), collapse = " + ")
  rows <- if ("freq" %in% on) d[rep(1:n, d$count), ] else d
  if (!"entry" %in% on) rows$start <- 0
  if (any(startsWith(on, "tt"))) rows <- survSplit(Surv(start, stop, event) ~ ., rows, cut = 1:40)
  ties <- if ("breslow" %in% on) "breslow" else "efron"
  at <- function(theta) {
    text <- sprintf("Surv(start, stop, event) ~ %s + frailty(id, theta = %.15g, sparse = FALSE)", right(2), theta)
    coxph(as.formula(text), rows, ties = ties, control = tight)
  }
  best <- optimize(function(theta) at(theta)$history[[1]]$c.loglik, c(0.01, 3), maximum = TRUE, tol = 1e-8)
  fit <- at(best$maximum)
  own <- seq_len(length(coef(fit)) - 20)
  left <- if ("entry" %in% on) "Surv(start, stop, event)" else "Surv(stop, event)"
  record <- list(
    features = I(on), formula = paste(left, "~", right(1), "+ frailty(id)"), ties = ties,
    theta = best$maximum, llf = best$objective, coef = unname(coef(fit)[own]),
    se = sqrt(diag(fit$var))[own], log_frailties = unname(coef(fit)[-own])
  )
  if (length(on) == 0) {  # the baseline at frailty 1, from the frailties as an offset
    rows$known <- record$log_frailties[rows$id] + c(cbind(rows$x, rows$z) %*% record$coef)
    null <- coxph(Surv(stop, event) ~ offset(known), rows)
    record$martingale <- unname(residuals(null))
    record$cumhaz <- unclass(survfit(null, data.frame(known = 0), censor = FALSE))[c("time", "cumhaz")]
  }
  record
}
sets <- c(list(character()), as.list(features), combn(features, 2, simplify = FALSE), list(setdiff(features, "breslow")))
jsonlite::write_json(
  list(data = as.list(d), fits = lapply(sets, fit_one)),
  "tests/reference/cox_frailty.json", digits = NA, auto_unbox = TRUE
)
