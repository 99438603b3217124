# Curves, quantiles, restricted means and rank tests from R's survival package.
# Run from the repository root: Rscript tests/reference/curves.R
library(survival)
library(jsonlite)
set.seed(20240)

n <- 72
sim <- data.frame(
  g = sample(c("a", "b", "c"), n, TRUE), s = sample(0:1, n, TRUE), id = sample(25, n, TRUE),
  w = round(runif(n, 0.2, 3), 2), k = sample(3, n, TRUE), d = rbinom(n, 1, 0.7)
)
sim$t <- ceiling(rexp(n, c(a = 0.1, b = 0.15, c = 0.22)[sim$g])) + 1
sim$entry <- floor(runif(n) * sim$t * 0.6)
sim$row <- seq_len(n)
p <- c(0.1, 0.25, 0.5, 0.75)

describe <- function(fit, times = c(0.5, 3, 4.5, 8), tau = 9) {
  means <- rbind(summary(fit, rmean = tau)$table)
  at <- summary(fit, times = times)
  q <- quantile(fit, p)
  list(
    time = fit$time, n_risk = fit$n.risk, n_event = fit$n.event, n_censor = fit$n.censor,
    survival = fit$surv, se = if (isFALSE(fit$logse)) fit$std.err else fit$std.err * fit$surv,
    lower = fit$lower, upper = fit$upper, cumhaz = fit$cumhaz, se_cumhaz = fit$std.chaz,
    at = list(n_risk = at$n.risk, n_event = at$n.event, survival = at$surv),
    quantile = lapply(q, function(x) c(t(x))),
    rmst = unname(means[, "rmean"]), rmst_se = unname(means[, "se(rmean)"])
  )
}

curves <- list()
for (type in c("log", "plain", "log-log", "logit", "arcsin"))
  curves[[type]] <- describe(survfit(Surv(t, d) ~ g, sim, conf.type = type, conf.int = 0.9))
curves$crossed <- describe(survfit(Surv(t, d) ~ g + s, sim))
curves$entry <- describe(survfit(Surv(entry, t, d) ~ g, sim))
curves$whole <- describe(survfit(Surv(t, d) ~ g, sim, weights = k))
curves$fractional <- describe(survfit(Surv(t, d) ~ g, sim, weights = w))
curves$nonrobust <- describe(survfit(Surv(t, d) ~ g, sim, weights = w, robust = FALSE))
curves$robust <- describe(survfit(Surv(t, d) ~ g, sim, robust = TRUE))
curves$cluster <- describe(survfit(Surv(t, d) ~ g, sim, cluster = id))
curves$cluster_weights <- describe(survfit(Surv(t, d) ~ g, sim, cluster = id, weights = w))
curves$entry_weights <- describe(
  survfit(Surv(entry, t, d) ~ g, sim, weights = w, id = row, robust = TRUE))
curves$entry_cluster <- describe(
  survfit(Surv(entry, t, d) ~ g, sim, weights = w, id = row, cluster = id))

# Awkward samples: no events, one subject, a flat stretch at one half, an empty risk set.
edges <- list(
  censored = data.frame(entry = 0, t = c(2, 3, 10), d = 0),
  single = data.frame(entry = 0, t = 4, d = 1),
  flat = data.frame(entry = 0, t = c(1, 2, 5, 9), d = 1),
  flat_to_end = data.frame(entry = 0, t = c(1, 2, 5, 9), d = c(1, 1, 0, 0)),
  gap = data.frame(entry = c(0, 0, 0, 5, 5, 6), t = c(1, 2, 3, 7, 8, 9), d = c(1, 0, 0, 1, 1, 0))
)
edges <- lapply(edges, function(x)
  c(list(data = x), describe(survfit(Surv(entry, t, d) ~ 1, x))))

rank <- function(formula, rho) {
  test <- survdiff(formula, sim, rho = rho)
  list(statistic = test$chisq, observed = rowSums(cbind(test$obs)),
       expected = rowSums(cbind(test$exp)), covariance = test$var)
}
score <- function(fit) list(score = fit$score, robust = c(fit$rscore))
tests <- list(
  plain = rank(Surv(t, d) ~ g, 0), rho = rank(Surv(t, d) ~ g, 1.5),
  strata = rank(Surv(t, d) ~ g + strata(s), 0), strata_rho = rank(Surv(t, d) ~ g + strata(s), 1),
  crossed = rank(Surv(t, d) ~ g + s, 0),
  # The log-rank test is the score test of the exact partial likelihood, and its robust form is
  # that of Breslow's.
  entry = score(coxph(Surv(entry, t, d) ~ g + strata(s), sim, ties = "exact")),
  trend = score(coxph(Surv(t, d) ~ I(k^2), sim, ties = "exact")),
  weights = score(coxph(Surv(t, d) ~ g, sim, weights = w, ties = "breslow", robust = TRUE)),
  cluster = score(coxph(Surv(entry, t, d) ~ g + strata(s), sim, weights = w, cluster = id,
                        ties = "breslow"))
)
pairs <- apply(combn(c("a", "b", "c"), 2), 2, function(two)
  survdiff(Surv(t, d) ~ g + strata(s), sim[sim$g %in% two, ])$pvalue)
tests$pairs <- list(none = pairs, holm = p.adjust(pairs, "holm"), fdr_bh = p.adjust(pairs, "BH"))

visits <- data.frame(lower = sample(1:8, 60, TRUE))
visits$upper <- visits$lower + sample(c(0:3, NA), 60, TRUE)
fit <- survfit(Surv(lower, upper, type = "interval2") ~ 1, visits)
turnbull <- list(data = visits, time = fit$time, survival = fit$surv)

write_json(
  list(data = sim, p = p, curves = curves, edges = edges, tests = tests, turnbull = turnbull),
  "tests/reference/curves.json", digits = 14, na = "null", dataframe = "columns"
)
