# Cox fits over every pair of features. Run from the repository root: Rscript tests/reference/cox.R
library(survival)
set.seed(20120)
n <- 160
d <- data.frame(
  x = round(rnorm(n), 3), z = rbinom(n, 1, 0.5), g = sample(c("a", "b", "c"), n, TRUE),
  s = sample(1:3, n, TRUE), id = sample(1:40, n, TRUE), off = round(rnorm(n, 0, 0.3), 3),
  w = round(runif(n, 0.3, 3), 2), count = sample(1:3, n, TRUE), wait = sample(1:40, n, TRUE)
)
d$stop <- ceiling(20 * rexp(n, exp(0.5 * d$x - 0.4 * d$z)))
d$start <- floor(d$stop * runif(n, 0, 0.8))
d$event <- rbinom(n, 1, 0.75)

# Each feature gives our term, R's term, and for tt() R's function.
terms <- list(
  strata = list("strata(s)", "strata(s)"),
  by_stratum = list("strata(s) + z:strata(s)", "strata(s) + z:strata(s)"),
  factor = list("g", "g"),
  product = list("x:z", "x:z"),
  spline = list("ns(wait, df=3)", "splines::ns(wait, df=3)"),
  offset = list("offset(off)", "offset(off)"),
  cluster = list("cluster(id)", "cluster(id)"),
  tt_binary = list("tt(z)", "tt(z)", function(x, t, ...) x * t),
  tt_log = list("tt(x, log(_t))", "tt(x)", function(x, t, ...) x * log(t)),
  tt_step = list("tt(off, _t >= 10)", "tt(off)", function(x, t, ...) x * (t >= 10)),
  tt_switch = list("tt(_t >= wait)", "tt(wait)", function(x, t, ...) 1 * (t >= x))
)
features <- c(names(terms), "breslow", "entry", "weights", "freq")

fit_one <- function(on) {
  used <- terms[intersect(names(terms), on)]
  left <- if ("entry" %in% on) "Surv(start, stop, event)" else "Surv(stop, event)"
  formula <- function(k) paste(left, "~", paste(c("x", "z", sapply(used, `[[`, k)), collapse = " + "))
  tt <- unname(lapply(Filter(function(term) length(term) == 3, used), `[[`, 3))
  rows <- if ("freq" %in% on) d[rep(1:n, d$count), ] else d
  rows$row <- seq_len(nrow(rows))
  rows$weight <- if ("weights" %in% on) rows$w else 1
  ties <- if ("breslow" %in% on) "breslow" else "efron"
  text <- formula(2)
  # With tt(), R would take each row of its expanded data for a cluster.
  if (length(tt) && "weights" %in% on && !"cluster" %in% on) text <- paste(text, "+ cluster(row)")
  # With entry times and strata, R 3.5-3's tt() disagrees with R's own fit to split rows; use those.
  if (length(tt) && "entry" %in% on && any(c("strata", "by_stratum") %in% on)) {
    rows$basis <- splines::ns(rows$wait, df = 3)[, 1:3]
    text <- sub("splines::ns(wait, df=3)", "basis", text, fixed = TRUE)
    rows <- survSplit(Surv(start, stop, event) ~ ., rows, cut = unique(rows$stop))
    for (term in Filter(function(term) length(term) == 3, used)) {
      name <- all.vars(str2lang(term[[2]]))
      rows[[paste0("tt_", name)]] <- term[[3]](rows[[name]], rows$stop)
      text <- sub(term[[2]], paste0("tt_", name), text, fixed = TRUE)
    }
    tt <- list()
  }
  call <- list(as.formula(text), rows, weights = rows$weight, ties = ties, eps = 1e-12, toler.chol = 1e-13)
  fit <- do.call(coxph, c(call, if (length(tt)) list(tt = tt)))
  list(
    features = I(on), formula = formula(1), ties = ties, coef = I(unname(coef(fit))),
    se = I(sqrt(diag(fit$var))), loglik = fit$loglik, score = fit$score, wald = c(fit$wald.test),
    concordance = unname(fit$concordance[c("concordance", "std")])
  )
}
sets <- c(list(character()), as.list(features), combn(features, 2, simplify = FALSE))
sets <- c(sets, list(setdiff(features, c("by_stratum", "breslow")), setdiff(features, c("strata", "cluster"))))
fits <- lapply(sets, fit_one)

full <- coxph(Surv(stop, event) ~ x + g + z + strata(s) + offset(off), d, eps = 1e-12, toler.chol = 1e-13)
sequential <- anova(full)
jsonlite::write_json(
  list(
    data = as.list(d), fits = fits, aic = AIC(full), bic = BIC(full),
    anova = list(llf = sequential$loglik, statistic = sequential$Chisq[-1]),
    drop1 = sapply(c("x", "g", "z"), function(term) {
      2 * (full$loglik[2] - update(full, paste(". ~ . -", term))$loglik[2])
    })
  ),
  "tests/reference/cox.json", digits = NA, auto_unbox = TRUE
)
