# Person-time, exact limits, quartiles and matched pairs. Run from the repository root.
library(survival)
set.seed(32)
n <- 150
entry <- sample(40:55, n, TRUE)
data <- data.frame(
  entry, exit = entry + sample(1:60, n, TRUE) / 2, d = rbinom(n, 1, 0.55),
  g = sample(c("a", "b", "c"), n, TRUE), count = sample(1:3, n, TRUE)
)
cuts <- c(45, 52.5, 60, 70)
person_time <- function(weight) {
  fit <- pyears(Surv(exit - entry, d) ~ tcut(entry, c(0, cuts, 200)) + g, data, weights = weight, scale = 1)
  limits <- mapply(function(d, t) poisson.test(d, t, conf.level = 0.9)$conf.int, fit$event, fit$pyears)
  list(events = c(fit$event), time = c(fit$pyears), lower = limits[1, ], upper = limits[2, ])
}
events <- tapply(data$d, data$g, sum)
time <- tapply(data$exit - data$entry, data$g, sum)
ratio <- function(k) {
  test <- poisson.test(events[c(k, 1)], time[c(k, 1)])
  unname(c(test$estimate, test$conf.int))
}
quartiles <- function(formula, table) unname(quantile(survfit(formula, table))$quantile)
expanded <- data[rep(seq_len(n), data$count), ]
last <- !duplicated(heart$id, fromLast = TRUE)
exact <- binom.test(29, 32)
jsonlite::write_json(list(
  data = data, cuts = cuts, plain = person_time(rep(1, n)), counted = person_time(data$count),
  ratios = list(ratio(2), ratio(3)),
  quartiles = quartiles(Surv(entry, exit, d) ~ g, expanded),
  reverse = quartiles(Surv(entry, exit, 1 - d) ~ g, expanded),
  heart_reverse = quartiles(Surv(stop, 1 - event) ~ 1, heart[last, ]),
  bladder_first = quartiles(Surv(stop, event) ~ rx, subset(bladder2, enum == 1)),
  pairs = list(
    p = mcnemar.test(matrix(c(27, 3, 29, 4), 2), correct = FALSE)$p.value,
    exact_p = exact$p.value, exact = c(exact$conf.int / (1 - exact$conf.int))
  )
), "tests/reference/rates.json", dataframe = "columns", digits = NA, na = "null", auto_unbox = TRUE)
