# One task by R, as in tasks.py: Rscript peers.R TASK FOLDER
library(survival)
arguments <- commandArgs(TRUE)
paths <- list.files(arguments[2], "\\.bin$", full.names = TRUE)
df <- as.data.frame(lapply(paths, function(path) readBin(path, "double", file.size(path) / 8)))
names(df) <- sub("\\.bin$", "", basename(paths))
xs <- paste0("x", seq_len(sum(startsWith(names(df), "x"))) - 1)
model <- function(text) as.formula(sprintf(text, paste(xs, collapse = " + ")))
table <- function(fit) c(fit$coef, sqrt(diag(fit$var)))

run <- switch(arguments[1],
  cox = function() table(coxph(model("Surv(t, d) ~ %s"), df)),
  strata = function() table(coxph(model("Surv(t, d) ~ %s + strata(s)"), df)),
  entry = function() table(coxph(model("Surv(start, t, d) ~ %s + strata(s) + cluster(id)"), df)),
  tt = function() table(coxph(model("Surv(t, d) ~ %s + tt(x0)"), df, tt = function(x, t, ...) x * log(t))),
  km = function() summary(survfit(Surv(t, d) ~ 1, df), times = c(100, 1000, 3000))$surv,
  logrank = function() survdiff(Surv(t, d) ~ g, df)$chisq,
  weibull = function() coef(survreg(model("Surv(t, d) ~ %s"), df))[-1],
  fine_gray = function() table(cmprsk::crr(df$t, df$d, as.matrix(df[xs]), gtol = 1e-9))
)
resident <- function(field) {
  1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
}
invisible(gc())
cat("5", file = "/proc/self/clear_refs")
before <- resident("VmRSS")
seconds <- c()
while (sum(seconds) < 8) {
  start <- Sys.time()
  answer <- run()
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
  if (length(seconds) == 1) memory <- resident("VmHWM") - before
}
result <- list(seconds = min(seconds), memory = memory, answer = I(unname(answer)))
cat(jsonlite::toJSON(result, digits = NA, auto_unbox = TRUE), "\n")
