# Recurrent events from R's survival package, with each layout built here by hand.
# Run from the repository root: Rscript tests/reference/recurrent.R
library(survival)
library(jsonlite)
set.seed(808)

history <- function(id) {
  z <- rbinom(1, 1, 0.5)
  end <- sample(10:30, 1)
  times <- cumsum(ceiling(rexp(4, 0.12 * rgamma(1, 3, 3) * exp(-0.5 * z))))
  events <- times[times <= end]
  stop <- sort(unique(c(events, sample(end, 1), end)))  # x also changes between events
  data.frame(id, start = c(0, head(stop, -1)), stop, event = as.integer(stop %in% events),
             x = round(rnorm(length(stop)), 2), z, s = id %% 2, centre = id %% 12,
             w = round(runif(1, 0.4, 2), 2))
}
sim <- do.call(rbind, lapply(1:60, history))
sim$k <- ave(sim$event, sim$id, FUN = function(e) cumsum(e) - e + 1)
zero <- ave(sim$start, paste(sim$id, sim$k), FUN = min)
layouts <- list(
  counting = transform(sim, k = 1), stratified = sim,
  gap = transform(sim, start = start - zero, stop = stop - zero),
  marginal = do.call(rbind, lapply(1:4, function(j)
    transform(sim[sim$k <= j, ], event = event * (k == j), k = j)))
)

keep <- function(fit) list(coef = unname(coef(fit)), cov = fit$var, model_cov = fit$naive.var,
                           llf = fit$loglik[2])
left <- "Surv(start, stop, event) ~ strata(k) +"
cox <- function(right, rows, ...) coxph(as.formula(paste(left, right)), rows, ...)
models <- lapply(layouts, function(rows) {
  plain <- cox("x + z + cluster(id)", rows)
  out <- list(
    plain = keep(plain),
    concordance = unname(c(concordance(plain)$concordance, sqrt(concordance(plain)$var))),
    weighted = keep(coxph(Surv(start, stop, event) ~ x + z + strata(k, s), rows, weights = w,
                          cluster = centre, ties = "breslow")),
    # Split by hand: with strata and (start, stop] rows, tt() in survival 3.5-3 disagrees with this.
    tt = keep(cox("x + z + I(z * log(stop)) + cluster(id)",
                  survSplit(Surv(start, stop, event) ~ ., rows, cut = 1:30), ties = "breslow"))
  )
  if (max(rows$k) > 1) {
    rows$k <- pmin(rows$k, 3)
    for (j in 1:3) for (v in c("x", "z")) rows[[paste0(v, j)]] <- rows[[v]] * (rows$k == j)
    out$specific <- keep(cox("x1 + x2 + x3 + z1 + z2 + z3 + cluster(id)", rows))
    out$partly <- keep(cox("x + z1 + z2 + z3 + cluster(id)", rows))
  }
  out
})

fit <- survfit(Surv(start, stop, event) ~ z, sim, id = id, robust = TRUE)
weighted <- survfit(Surv(start, stop, event) ~ z, sim, id = id, weights = w, robust = TRUE)
means <- lapply(list(plain = fit, weighted = weighted), function(f)
  list(time = f$time, n_risk = f$n.risk, mean_count = f$cumhaz, se = f$std.chaz))

sim$k <- NULL
write_json(list(data = sim, models = models, means = means), "tests/reference/recurrent.json",
           digits = I(14), auto_unbox = TRUE, dataframe = "columns")
