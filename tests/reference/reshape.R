# survSplit and tmerge on simulated follow-up. Run from the repository root.
library(survival)
set.seed(31)
n <- 40
entry <- sample(0:6, n, TRUE)
people <- data.frame(id = sample(n), entry, exit = entry + sample(1:25, n, TRUE), d = rbinom(n, 1, 0.6))
visits <- data.frame(id = sample(n, 110, TRUE), day = sample(-2:28, 110, TRUE), lab = round(rnorm(110), 2))
visits <- visits[!duplicated(visits[1:2]), ]
visits <- visits[order(visits$id, visits$day), ]
visits$lab[sample(nrow(visits), 10)] <- NA

base <- tmerge(people["id"], people, id = id, dead = event(exit, d), tstart = entry, tstop = exit)
attach_lab <- function(delay) {
  tmerge(base, visits, id = id, lab = tdc(day, lab), seen = tdc(day), visits = cumtdc(day),
         options = list(delay = delay))
}
cuts <- c(3, 7.5, 12, 20)
jsonlite::write_json(list(
  people = people, visits = visits, cuts = cuts,
  right = survSplit(Surv(exit, d) ~ id, people, cut = cuts, episode = "period"),
  counting = survSplit(Surv(entry, exit, d) ~ id, people, cut = cuts, episode = "period"),
  changes = attach_lab(0),
  lagged = tmerge(base, transform(visits, day = day + 3), id = id, lab = tdc(day, lab)),
  events = tmerge(base, visits, id = id, visit = event(day)),
  marginal = bladder
), "tests/reference/reshape.json", dataframe = "columns", digits = NA, na = "null", rownames = FALSE)
