#' Kaplan-Meier curves
#'
#' They take the place of [survey::svykm()] and [survey::svylogrank()]. With `method = "weighted"`
#' the estimates are `svykm()`'s. The standard errors are those of that same product-limit estimate,
#' where `svykm(se = TRUE)` changes to the Nelson-Aalen one. Intervals are found on the log scale.
#'
#' @inheritParams svytrim_mean
#' @param formula `Surv(time, event) ~ group`, or `~ 1` for one curve. `Surv(entry, time, event)`
#'   allows for late entry. With `+ strata(site)`, the test compares the groups within each site.
#' @param times The times to report. By default they are those of the events, or 100 of them, and
#'   `plot()` then draws the curves. A time after a group's last follow-up has no estimate.
#' @param x Curves.
#' @param probs As for `svykm()`'s curves, the shares that are still free of the event.
#' @param ci,level Whether to give Woodruff's intervals, as the attribute `"ci"`, and their level.
#' @param ... For `lines()`, graphical parameters. Otherwise not used.
#' @return A [svytrim_table], with a column `time`. Its `test` is the log-rank test that the groups
#'   have the same curve, whose statistic is a chi-square on `df_num` degrees of freedom.
#'
#'   `quantile()` and `median()` give the first times at which the weighted curves fall to `probs`,
#'   or `Inf` if they never do. `confint(x, times =)` gives intervals at any times. All need Python.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' svytrim_km(Surv(api00, sch.wide == "Yes") ~ stype, design, times = c(500, 700))
#' curves <- svytrim_km(Surv(api00, sch.wide == "Yes") ~ stype, design)
#' plot(curves)
#' median(curves, ci = TRUE)
#' @export
svytrim_km <- function(formula, design, times = NULL, method = NULL, subset = NULL, ...,
                       na.rm = TRUE, n_jobs = NULL) {
  refuse_dots(...)
  if (!inherits(formula, "formula") || length(formula) != 3) not_survival()
  if (!is.null(times) && !(is.numeric(times) && length(times))) abort("times must be numbers.")
  by <- with_groups(if (length(all.vars(formula[[3]]))) formula[-2], design)
  options <- run_options(0, n_jobs = n_jobs)
  inputs <- inputs_of(ungrouped(design), substitute(subset), parent.frame(), method, options)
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

# The variables of the time of leaving, but for the entry and for any origin that is subtracted.
leaving_variables <- function(response) {
  if (!is.call(response) || !grepl("^(survival::)?Surv$", deparse1(response[[1]]))) {
    return(character())
  }
  parts <- as.list(match.call(function(time, time2, event, ...) NULL, response))
  times <- utils::head(parts[intersect(c("time", "time2", "event"), names(parts))], -1)
  origins <- function(code) {
    is_difference <- is.call(code) && deparse1(code[[1]]) %in% c("-", "difftime")
    c(if (is_difference && length(code) > 2) all.vars(code[[3]]), if (is.call(code)) {
      unlist(lapply(as.list(code)[-1], origins))
    })
  }
  others <- c(lapply(utils::head(times, -1), all.vars), lapply(times, origins))
  setdiff(unlist(lapply(utils::tail(times, 1), all.vars)), unlist(others))
}
