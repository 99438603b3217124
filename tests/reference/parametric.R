# R's survreg on simulated data with every kind of censoring, and Poisson and binary regression on
# split rows. Run from the repository root.
library(survival)
set.seed(7)
n <- 60
df <- data.frame(
  x = round(rnorm(n), 2), g = sample(c("a", "b", "c"), n, TRUE), s = rep(0:1, n / 2),
  w = sample(1:3, n, TRUE), p = round(runif(n, 0.3, 2), 2), o = round(rnorm(n, 0, 0.3), 2),
  id = rep(1:15, each = 4)
)
time <- exp(2 + 0.5 * df$x + 0.4 * (df$g == "b") + 0.6 * log(rexp(n)))
df$d <- as.integer(time < (limit <- runif(n, 2, 30)))
df$t <- round(pmin(time, limit), 2) + 0.01
kind <- sample(1:4, n, TRUE, c(0.2, 0.2, 0.15, 0.45))
df$lo <- ifelse(kind == 3, NA, ifelse(kind == 4, round(df$t * runif(n, 0.5, 0.9), 3), df$t))
df$hi <- ifelse(kind == 2, NA, ifelse(kind == 1, df$t, round(df$t * runif(n, 1.1, 1.6), 3)))
df$entry <- round(df$t * runif(n, 0, 0.6) * (runif(n) < 0.6), 2)
df$k <- ceiling(df$t / 3)
new <- data.frame(x = c(-1, 0.5), g = c("a", "c"), s = 0:1, o = 0)
control <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)

lefts <- c(right = "Surv(t, d)", left = "Surv(t, d, type='left')",
           interval = "Surv(lo, hi, type='interval2')")
rights <- list(
  plain = list("x + g", NULL), weights = list("x + offset(o)", "w"),
  sampled = list("x + strata(s)", "p"), cluster = list("x + cluster(id)", "w"),
  strata = list("x + s + strata(s) + offset(o)", NULL)
)
fits <- list()
for (dist in c("weibull", "exponential", "lognormal", "loglogistic", "gaussian", "logistic",
               "extreme")) {
  for (left in names(lefts)) for (right in names(rights)) {
    side <- rights[[right]]
    if (dist == "exponential" && grepl("strata", side[[1]])) next
    formula <- paste(lefts[[left]], "~", side[[1]])
    case <- if (is.null(side[[2]])) rep(1, n) else df[[side[[2]]]]
    fit <- survreg(as.formula(formula), df, weights = case, dist = dist, control = control,
                   x = TRUE, model = TRUE)
    entry <- list(dist = dist, formula = formula, weights = side[[2]], coef = unname(coef(fit)),
                  scale = I(unname(fit$scale)), loglik = fit$loglik,
                  var = unname(if (is.null(fit$naive.var)) fit$var else fit$naive.var))
    # survival 3.5-3 leaves the weights out of survreg's sandwich, so the rows are repeated.
    if (right == "cluster") {
      entry$robust <- unname(survreg(as.formula(formula), df[rep(1:n, df$w), ], dist = dist,
                                     control = control)$var)
    }
    if (right == "plain") {
      quantile <- predict(fit, new, type = "quantile", p = c(0.1, 0.5), se.fit = TRUE)
      entry$quantile <- unname(quantile$fit)
      entry$quantile_se <- unname(quantile$se.fit)
      entry$residuals <- sapply(c("response", "deviance", "working"), simplify = FALSE,
                                function(type) unname(residuals(fit, type))[1:20])
      entry$dfbeta <- unname(residuals(fit, "dfbeta"))[1:6, ]
      entry$influence <- sapply(c("ldcase", "ldresp", "ldshape", "matrix"), simplify = FALSE,
                                function(type) head(unname(residuals(fit, type)), 6))
      entry$anova <- -anova(fit)[["-2*LL"]] / 2
    }
    fits[[paste(dist, left, right)]] <- entry
  }
}

# The baseline comes last among the coefficients, as in the package.
record <- function(fit, terms, constant = 0) {
  order <- c(terms, grep("^period|Intercept|^mid|^log\\(mid", names(coef(fit)), value = TRUE))
  order <- unique(order)
  list(coef = unname(coef(fit)[order]), se = unname(sqrt(diag(vcov(fit)))[order]),
       loglik = as.numeric(logLik(fit)) - constant, rank = fit$rank)
}
tight <- glm.control(epsilon = 1e-14, maxit = 100)
cuts <- c(3, 6, 10)
long <- survSplit(Surv(entry, t, d) ~ ., df, cut = cuts, episode = "number")
long$period <- factor(long$number)
long$mid <- ((c(0, cuts) + c(cuts, max(df$t))) / 2)[long$number]
long$span <- long$t - long$entry
rate <- function(right, terms, case = rep(1, nrow(long))) {
  formula <- as.formula(paste("d ~", right, "+ offset(log(span))"))
  record(glm(formula, poisson, long, weights = case, control = tight), terms,
         sum(case * long$d * log(long$span)))
}
piecewise <- list(
  plain = rate("0 + period + x + g", c("x", "gb", "gc")),
  weights = rate("0 + period + x + offset(o)", "x", long$w),
  varying = rate("0 + period + x + I(x * (number > 2))", c("x", "I(x * (number > 2))")),
  trend = rate("0 + period + x + I(x * log(mid))", c("x", "I(x * log(mid))")),
  constant = rate("x", "x"), linear = rate("x + mid", "x"), log = rate("x + log(mid)", "x")
)

periods <- survSplit(Surv(t, d) ~ ., df, cut = cuts, episode = "number")
periods$period <- factor(periods$number)
discrete <- sapply(c("logit", "cloglog"), simplify = FALSE, function(link) {
  fit <- glm(d ~ 0 + period + x + g + offset(o), binomial(link), periods, weights = w,
             control = tight)
  record(fit, c("x", "gb", "gc"))
})

jsonlite::write_json(list(data = df, new = new, fits = fits, piecewise = piecewise,
                          discrete = discrete),
                     "tests/reference/parametric.json", digits = 13, auto_unbox = TRUE,
                     dataframe = "columns", na = "null", null = "null")
