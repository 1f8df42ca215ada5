#' Kaplan-Meier curves
#'
#' They take the place of [survey::svykm()] and [survey::svylogrank()]. With `method = "weighted"`
#' the estimates are `svykm()`'s. The standard errors are those of that same product-limit estimate,
#' where `svykm(se = TRUE)` changes to the Nelson-Aalen one. Intervals are found on the log scale.
#'
#' @inheritParams svytrim_mean
#' @param formula `Surv(time, event) ~ group`, or `~ 1` for one curve. `Surv(entry, time, event)`
#'   allows for late entry.
#' @param times The times to report. By default they are those of the events, or 100 of them, and
#'   `plot()` then draws the curves. A time after a group's last follow-up has no estimate.
#' @return A [svytrim_table], with a column `time`. Its `test` is the log-rank test that the groups
#'   have the same curve, whose statistic is a chi-square on `df_num` degrees of freedom.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' svytrim_km(Surv(api00, sch.wide == "Yes") ~ stype, design, times = c(500, 700))
#' plot(svytrim_km(Surv(api00, sch.wide == "Yes") ~ stype, design))
#' @export
svytrim_km <- function(formula, design, times = NULL, method = NULL, subset = NULL, ...,
                       na.rm = TRUE) {
  refuse_dots(...)
  if (!inherits(formula, "formula") || length(formula) != 3) not_survival()
  if (!is.null(times) && !(is.numeric(times) && length(times))) abort("times must be numbers.")
  by <- with_groups(if (length(all.vars(formula[[3]]))) formula[-2], design)
  inputs <- inputs_of(ungrouped(design), substitute(subset), parent.frame(), method, list(seed = 0))
  make_table(list(
    kind = "survival", x = survival_parts(formula, inputs), response = formula[[2]],
    by = by, times = if (length(times)) as_option("times", times), inputs = inputs, na.rm = na.rm
  ))
}

not_survival <- function() {
  abort("formula must be like Surv(time, event) ~ group, or have Surv(entry, time, event).")
}

# A formula of three variables: the entry, the time and the event.
survival_parts <- function(formula, inputs) {
  data <- plain_variables(inputs$designs[[1]]$variables)
  check_variables(formula, data)
  response <- eval(formula[[2]], data, environment(formula))
  if (!inherits(response, "Surv") || !attr(response, "type") %in% c("right", "counting")) {
    not_survival()
  }
  check_times(follow_up(response), inputs$domains[[1]])
  parts <- lapply(seq_len(ncol(response)), function(k) bquote(unclass(.(formula[[2]]))[, .(k)]))
  # Without an entry, all are at risk from before any time.
  if (length(parts) == 2) parts <- c(bquote(I(0 * .(parts[[1]]) - 1e100)), parts)
  stats::as.formula(bquote(~ .(parts[[1]]) + .(parts[[2]]) + .(parts[[3]])), environment(formula))
}

plot_curves <- function(table) {
  by <- table[seq_len(match("time", names(table)) - 1)]
  curves <- split(table, if (ncol(by)) interaction(by, drop = TRUE, sep = ", ") else "")
  graphics::plot(range(0, table$time), range(1, table$conf_low, table$estimate, finite = TRUE),
    type = "n", xlab = "Time", ylab = "Survival, and its 95% interval", las = 1
  )
  for (k in seq_along(curves)) {
    values <- rbind(1, curves[[k]][c("estimate", "conf_low", "conf_high")])
    graphics::matlines(c(min(0, table$time), curves[[k]]$time), values, "s", c(1, 3, 3), col = k)
  }
  if (ncol(by)) {
    graphics::legend("bottomleft", names(curves), col = seq_along(curves), lty = 1, bty = "n")
  }
}
