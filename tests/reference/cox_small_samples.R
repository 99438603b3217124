# Exact ties, conditional logistic regression, profile limits and Firth's penalty.
# Run from the repository root: Rscript tests/reference/cox_small_samples.R
library(survival)
set.seed(1972)
n <- 90
d <- data.frame(
  x = round(rnorm(n), 3), z = rbinom(n, 1, 0.5), g = sample(c("a", "b", "c"), n, TRUE),
  s = sample(1:3, n, TRUE), off = round(rnorm(n, 0, 0.3), 3), count = sample(1:2, n, TRUE, c(4, 1)),
  wait = sample(1:25, n, TRUE)
)
d$stop <- ceiling(16 * rexp(n, exp(0.5 * d$x - 0.4 * d$z)))
d$start <- floor(d$stop * runif(n, 0, 0.8))
d$event <- rbinom(n, 1, 0.7)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)

# Each feature gives our term and R's. R gets one row per subject and risk set, on which a tt() term
# is an ordinary column, because its exact method for (start, stop] data lists every subset.
terms <- list(
  strata = c("strata(s)", "1"), factor = c("g", "g"), offset = c("offset(off)", "offset(off)"),
  tt_log = c("tt(x, log(_t))", "I(x * log(t))"), tt_switch = c("tt(_t >= wait)", "I(1 * (t >= wait))"),
  aliased = c("I(x - z)", "1")
)
features <- c(names(terms), "entry", "freq")
sets <- c(list(character()), as.list(features), combn(features, 2, simplify = FALSE), list(features))

risk_sets <- function(on) {
  rows <- if ("freq" %in% on) d[rep(1:n, d$count), ] else d
  if (!"entry" %in% on) rows$start <- 0
  if (!"strata" %in% on) rows$s <- 1
  bins <- unique(rows[rows$event == 1, c("s", "stop")])
  do.call(rbind, lapply(seq_len(nrow(bins)), function(b) {
    t <- bins$stop[b]
    at <- rows[rows$s == bins$s[b] & rows$start < t & t <= rows$stop, ]
    cbind(at, t = t, set = b, one = 1, case = 1 * (at$event == 1 & at$stop == t))
  }))
}
right <- function(on, k) {
  paste(c("x", "z", sapply(terms[intersect(names(terms), on)], `[`, k)), collapse = " + ")
}
ours <- function(on) {
  paste(if ("entry" %in% on) "Surv(start, stop, event) ~" else "Surv(stop, event) ~", right(on, 1))
}
theirs <- function(on) as.formula(paste("Surv(one, case) ~", right(on, 2), "+ strata(set)"))
record <- function(fit) {
  list(coef = I(unname(coef(fit))), se = I(sqrt(diag(fit$var))), loglik = fit$loglik, score = fit$score)
}

exact <- lapply(sets, function(on) {
  fit <- coxph(theirs(on), risk_sets(on), ties = "exact", control = tight)
  c(list(features = I(on), formula = ours(on)), record(fit))
})
direct <- coxph(Surv(stop, event) ~ x + z + strata(s), d, ties = "exact", control = tight)
entry <- coxph(Surv(start, stop, event) ~ x + z + strata(s), d, ties = "exact", control = tight)

# Profile limits: refit with the term as an offset until the deviance is the critical one.
full <- coxph(Surv(start, stop, event) ~ x + z + strata(s), d, control = tight)
profile <- t(sapply(c("x", "z"), function(held) {
  excess <- function(b) {
    d$known <- b * d[[held]]
    text <- paste("Surv(start, stop, event) ~ offset(known) + strata(s) +", setdiff(c("x", "z"), held))
    2 * (full$loglik[2] - coxph(as.formula(text), d, control = tight)$loglik[2]) - qchisq(0.95, 1)
  }
  sapply(c(-3, 3), function(far) uniroot(excess, coef(full)[[held]] + c(0, far), tol = 1e-12)$root)
}))

# Firth's estimate, by a general optimiser on R's log-likelihood and information.
firth <- lapply(c("efron", "breslow", "exact"), function(ties) {
  rows <- transform(d, event = event * z)
  penalised <- function(b) {
    at <- coxph(Surv(stop, event) ~ x + z + strata(s), rows, ties = ties, init = b, iter.max = 0)
    at$loglik[1] - log(det(at$var)) / 2
  }
  best <- optim(c(0, 3), penalised, method = "BFGS", control = list(fnscale = -1, reltol = 1e-15, ndeps = c(1e-5, 1e-5)))
  list(ties = ties, coef = best$par, llf = best$value, llnull = penalised(c(0, 0)))
})

m <- data.frame(set = rep(1:40, sample(2:9, 40, TRUE)))
m <- transform(m, x = round(rnorm(nrow(m)), 3), g = sample(c("a", "b", "c"), nrow(m), TRUE), off = round(runif(nrow(m)), 2))
m$case <- rbinom(nrow(m), 1, plogis(-1 + rnorm(40)[m$set] + 0.8 * m$x))
matched <- clogit(case ~ x + g + offset(off) + strata(set), m, control = tight)
# With one case a set, Breslow's rule is exact, and R then allows weights and clusters.
single <- transform(m, case = 1 * !duplicated(set), w = 0.5 + set %% 4, town = set %/% 3)
robust <- lapply(c("set", "town"), function(by) {
  text <- sprintf("Surv(rep(1, nrow(single)), case) ~ x + g + strata(set) + cluster(%s)", by)
  record(coxph(as.formula(text), single, weights = w, ties = "breslow", control = tight))
})

jsonlite::write_json(
  list(
    data = as.list(d), exact = exact, entry = record(entry), profile = unname(profile), firth = firth,
    direct = c(record(direct), list(
      martingale = unname(residuals(direct)),
      cumhaz = unclass(survfit(direct, data.frame(x = 0.5, z = 1, s = 2), censor = FALSE))[c("time", "cumhaz")]
    )),
    matched = c(list(data = as.list(m)), record(matched)), robust = robust
  ),
  "tests/reference/cox_small_samples.json", digits = NA, auto_unbox = TRUE
)
