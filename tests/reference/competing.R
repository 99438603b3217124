# Competing risks from R's survival and cmprsk packages.
# Run from the repository root: Rscript tests/reference/competing.R
library(survival)
library(cmprsk)
library(jsonlite)
set.seed(909)

n <- 120
sim <- data.frame(
  x = round(rnorm(n), 2), z = rbinom(n, 1, 0.5), g = sample(c("a", "b", "c"), n, TRUE),
  s = sample(0:1, n, TRUE), id = sample(40, n, TRUE), w = round(runif(n, 0.3, 2.5), 2),
  k = sample(3, n, TRUE), row = seq_len(n)
)
latent <- cbind(rexp(n, 0.08), rexp(n, 0.1 * exp(0.5 * sim$x)), rexp(n, 0.07 * exp(0.6 * sim$z)),
                rexp(n, 0.04))
sim$cause <- apply(latent, 1, which.min) - 1
sim$u <- round(apply(latent, 1, min), 5)  # no ties
sim$t <- ceiling(sim$u)                   # many, within and between causes and censoring
sim$entry <- floor(runif(n) * sim$t * 0.6)
sim$state <- factor(sim$cause)
new <- data.frame(x = c(-1, 0.5), z = c(0, 1))
times <- c(0.5, 1, 2.5, 6, 9)

incidence <- function(fit) {
  part <- function(values) if (is.matrix(values)) unname(values[, -1])
  list(time = fit$time, n_risk = fit$n.risk[, 1], n_event = part(fit$n.event),
       incidence = part(fit$pstate), se = part(fit$std.err), lower = part(fit$lower),
       upper = part(fit$upper))
}
aalen_johansen <- list(
  groups = incidence(survfit(Surv(t, state) ~ g, sim)),
  untied = incidence(survfit(Surv(u, state) ~ 1, sim)),
  entry = incidence(survfit(Surv(entry, t, state) ~ z, sim, id = row)),
  weights = incidence(survfit(Surv(t, state) ~ z, sim, weights = w)),
  whole = incidence(survfit(Surv(t, state) ~ z, sim, weights = k)),
  entry_weights = incidence(survfit(Surv(entry, t, state) ~ z, sim, id = row, weights = w))
)
for (type in c("plain", "log-log", "logit"))
  aalen_johansen[[type]] <- incidence(
    survfit(Surv(t, state) ~ 1, sim, conf.type = type, conf.int = 0.9))

gray <- list()
for (time in c("t", "u")) for (group in c("z", "g")) for (rho in c(0, 1, -0.5))
  for (stratified in c(FALSE, TRUE)) {
    strata <- if (stratified) sim$s else rep(1, n)
    tests <- cuminc(sim[[time]], sim$cause, sim[[group]], strata, rho = rho)$Tests
    gray[[length(gray) + 1]] <- list(time = time, group = group, rho = rho,
                                     stratified = stratified, statistic = unname(tests[, "stat"]))
  }

X <- cbind(sim$x, sim$z)
subdistribution <- function(time, ..., at = NULL) {
  fit <- crr(time, sim$cause, ..., gtol = 1e-13, maxiter = 50)
  out <- list(coef = unname(fit$coef), cov = fit$var, model_cov = fit$invinf, llf = fit$loglik,
              llnull = fit$loglik.null, schoenfeld = fit$res)
  if (!is.null(at)) {
    curves <- do.call(predict, c(list(fit), at))
    out$incidence <- t(rbind(0, curves[, -1])[findInterval(times, curves[, 1]) + 1, ])
  }
  out
}
at <- list(cov1 = as.matrix(new))
fine_gray <- list(
  tied = subdistribution(sim$t, X, at = at),
  untied = subdistribution(sim$u, X, at = at),
  second = subdistribution(sim$t, X, failcode = 2, at = at),
  linear = subdistribution(sim$t, X, cov2 = cbind(sim$z), tf = function(t) cbind(t),
                           at = c(at, list(cov2 = cbind(new$z)))),
  logged = subdistribution(sim$u, X, cov2 = cbind(sim$x), tf = function(t) cbind(log(t)),
                           at = c(at, list(cov2 = cbind(new$x)))),
  step = subdistribution(sim$t, X, cov2 = X, tf = function(t) cbind(t >= 3, sqrt(t)),
                         at = c(at, list(cov2 = as.matrix(new))))
)
# finegray() orders tied failures and censorings otherwise than crr(), so these times have none.
long <- finegray(Surv(u, state) ~ x + z + s + strata(s), sim, etype = "1")
fit <- coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z + strata(s), long, weights = fgwt)
fine_gray$strata <- list(coef = unname(coef(fit)), llf = fit$loglik[2])

multistate <- function(fit) {
  curves <- summary(survfit(fit, newdata = new), times = times)$pstate  # times, rows, states
  list(coef = unname(coef(fit)), se = sqrt(diag(if (is.null(fit$naive.var)) fit$var else
    fit$naive.var)), llf = fit$loglik[2], states = aperm(curves, 3:1))
}
cause_specific <- list(
  tied = multistate(coxph(Surv(t, state) ~ x + z, sim, id = row, ties = "breslow")),
  untied = multistate(coxph(Surv(u, state) ~ x + z, sim, id = row, ties = "breslow")),
  entry = multistate(coxph(Surv(entry, t, state) ~ x + z, sim, id = row, ties = "breslow"))
)

stacked <- do.call(rbind, lapply(1:3, function(j) transform(sim, type = j, d = cause == j)))
stacked$type <- factor(stacked$type)
for (k in 1:3) for (v in c("x", "z")) stacked[[paste0(v, k)]] <- stacked[[v]] * (stacked$type == k)
sides <- c(interaction = "x + z + x2 + x3 + z2 + z3", separate = "x1 + x2 + x3 + z1 + z2 + z3",
           common = "x + z")
lunn_mcneil <- list()
for (coding in names(sides)) for (stratified in c(TRUE, FALSE)) for (extra in c(FALSE, TRUE)) {
  right <- paste(sides[[coding]], if (stratified) "+ strata(type)" else "+ type")
  fit <- if (extra) {
    coxph(as.formula(paste("Surv(entry, t, d) ~", right, "+ strata(s)")), stacked, weights = w,
          cluster = row)
  } else coxph(as.formula(paste("Surv(t, d) ~", right)), stacked)
  lunn_mcneil[[length(lunn_mcneil) + 1]] <- list(
    coding = coding, stratified = stratified, extra = extra, coef = unname(coef(fit)),
    se = sqrt(diag(fit$var)), llf = fit$loglik[2])
}

sim$state <- NULL
write_json(
  list(data = sim, new = new, times = times, aalen_johansen = aalen_johansen, gray = gray,
       fine_gray = fine_gray, cause_specific = cause_specific, lunn_mcneil = lunn_mcneil),
  "tests/reference/competing.json", digits = I(14), auto_unbox = TRUE, dataframe = "columns",
  na = "null")
