# What people do with the result of svykm(), done with a table of survival curves.

is_curve <- function(x) x$source$kind == "survival" && is.null(x$source[["contrasts"]])

curve_source <- function(x) {
  if (!is_curve(x)) abort("This needs survival curves. For a variable, use svytrim_quantile().")
  x$source
}

curves_at <- function(x, times) {
  if (!is.numeric(times) || !length(times)) abort("times must be numbers.")
  make_table(replace(curve_source(x), "times", list(as_option("times", times))))
}

# confint() of svykm()'s curve takes times as its parm, where that of a table takes positions.
means_times <- function(x, parm) {
  are_positions <- !is.numeric(parm) || all(abs(parm) %in% seq_along(x$coefficients))
  if (are_positions && is.double(parm)) {
    warn_each("parm was taken for positions in the table. If they are times, give times =.")
  }
  !are_positions
}

#' @rdname svytrim_km
#' @importFrom stats quantile
#' @export
quantile.svytrim_table <- function(x, probs = c(0.75, 0.5, 0.25), ci = FALSE, level = 0.95, ...) {
  refuse_dots(..., .hint = "")
  source <- replace(curve_source(x), "times", 0)
  check_not_imputed(source$inputs$designs)
  if (!is.numeric(probs) || !length(probs)) abort("probs must be numbers between 0 and 1.")
  say_if_not_weighted(source$inputs$method, "These times are those of the weighted curves.")
  source$inputs$method <- "weighted"
  ready <- quietly(table_request(source))
  found <- quietly(call_python("survival_times", c(ready$request, list(
    names = estimate_names(ready), shares = pack(probs), level = as_option("level", level)
  ))))
  cells <- ready$labels[seq_len(match("time", names(ready$labels)) - 1)]
  layout <- layout_of(cells, data.frame(term = as.character(probs)))
  names <- names_of(layout$labels)[layout$order]
  limits <- cbind(found$conf_low, found$conf_high)[layout$order, , drop = FALSE]
  dimnames(limits) <- list(names, tail_names(level))
  structure(found$estimate[layout$order], names = names, ci = if (ci) limits)
}

#' @rdname svytrim_km
#' @importFrom stats median
#' @export
median.svytrim_table <- function(x, na.rm = FALSE, ...) quantile(x, 0.5, ...)

# A long curve is stored at a hundred times, which may skip a small group's steps.
whole_curves <- function(x) {
  table <- if (length(x[["steps"]])) quietly(curves_at(x, x[["steps"]]))$table else x$table
  by <- table[seq_len(match("time", names(table)) - 1)]
  split(table, if (ncol(by)) interaction(by, drop = TRUE, sep = ", ") else "")
}

#' @rdname svytrim_km
#' @importFrom graphics lines
#' @export
lines.svytrim_table <- function(x, ..., ci = FALSE) {
  source <- curve_source(x)
  whole <- if (is.null(source[["times"]])) x else make_table(replace(source, "times", list(NULL)))
  draw_curves(whole_curves(whole), ci, ...)
  invisible(x)
}

draw_curves <- function(curves, ci, col = seq_along(curves), lty = 1, ...) {
  for (k in seq_along(curves)) {
    values <- rbind(1, curves[[k]][c("estimate", if (ci) c("conf_low", "conf_high"))])
    graphics::matlines(c(min(0, curves[[k]]$time), curves[[k]]$time), values, "s",
      lty = c(rep_len(lty, k)[k], 3, 3), col = rep_len(col, k)[k], ...
    )
  }
}

plot_curves <- function(curves) {
  table <- do.call(rbind, curves)
  graphics::plot(range(0, table$time), range(1, table$conf_low, table$estimate, finite = TRUE),
    type = "n", xlab = "Time", ylab = "Survival, and its 95% interval", las = 1
  )
  draw_curves(curves, TRUE)
  if (any(nzchar(names(curves)))) {
    graphics::legend("bottomleft", names(curves), col = seq_along(curves), lty = 1, bty = "n")
  }
}
