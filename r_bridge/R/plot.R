#' Plot a fit or a comparison
#'
#' @param x A fit from [svytrim()], or a comparison from [svytrim_compare()].
#' @param which `"coefficients"` with their intervals; pooling's `"cuts"`; the raw and smoothed
#'   coefficients of the weight `"strata"`; the MSE rule's `"path"` of caps; or the `"trace"` of
#'   the draws.
#' @param ... Not used.
#' @param exponentiate Whether to draw the coefficients as odds or rate ratios, on a log axis.
#' @return `x`, invisibly.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' plot(svytrim(api00 ~ ell, design, method = "pool"), "strata")
#' @export
plot.svytrim <- function(x, which = c("coefficients", "cuts", "strata", "path", "trace"), ...,
                         exponentiate = FALSE) {
  which <- match.arg(which)
  if (exponentiate && which != "coefficients") abort("exponentiate applies only to coefficients.")
  detail <- function(name) {
    table <- x$details[[name]]
    if (is.null(table)) abort("A fit by ", x$method, " has no \"", which, "\" to plot.")
    if (is.null(table[["imputation"]])) table else table[table$imputation == 1, ]
  }
  switch(which,
    coefficients = panels(cbind(x$table, method = x$method), function(d) forest(d, exponentiate)),
    cuts = graphics::barplot(detail("cuts")$probability,
      names.arg = detail("cuts")$after_stratum, ylim = 0:1,
      xlab = "After weight stratum", ylab = "Probability of a cut"
    ),
    strata = panels(detail("stratum_coefficients"), function(d) {
      graphics::matplot(d$stratum, d[c("raw", "smoothed")],
        type = c("p", "l"), pch = 1, lty = 1, col = c(1, 4),
        xlab = "Weight stratum", ylab = "Raw (points), smoothed (line)"
      )
    }),
    path = panels(detail("mse_curve"), function(d) {
      graphics::plot(d$cap_over_mean, d$estimate,
        type = "b", log = "x", pch = ifelse(d$chosen, 19, 1), xlab = "Cap", ylab = "Estimate"
      )
    }),
    trace = panels(x$table, function(d) {
      if (is.null(x$draws)) detail("draws")
      graphics::matplot(x$draws[, , d$term], type = "l", lty = 1, xlab = "Draw", ylab = "")
    })
  )
  invisible(x)
}

#' @export
plot.svytrim_model <- plot.svytrim

#' @rdname plot.svytrim
#' @export
plot.svytrim_comparison <- function(x, ...) {
  panels(x$table, forest)
  invisible(x)
}

# One panel to a term, nine to a page.
panels <- function(table, draw) {
  terms <- unique(table$term)
  columns <- min(ceiling(sqrt(length(terms))), 3)
  rows <- min(ceiling(length(terms) / columns), 3)
  old <- graphics::par(mfrow = c(rows, columns), mar = c(4, 6, 3, 1))
  on.exit(graphics::par(old))
  for (term in terms) {
    draw(table[table$term == term, ])
    graphics::title(paste(strwrap(gsub(":", ": ", term), 90 / columns), collapse = "\n"),
      cex.main = 0.9
    )
  }
}

forest <- function(d, exponentiate = FALSE) {
  limits <- c("estimate", "conf_low", "conf_high")
  if (exponentiate) d[limits] <- exp(d[limits])
  at <- rev(seq_len(nrow(d)))
  graphics::plot(d$estimate, at,
    xlim = range(d[limits], finite = TRUE), log = if (exponentiate) "x" else "",
    ylim = range(at) + c(-0.5, 0.5), pch = 19, yaxt = "n", ylab = "",
    xlab = if (exponentiate) "Ratio" else "Estimate"
  )
  graphics::segments(d$conf_low, at, d$conf_high, at)
  graphics::axis(2, at, d$method, las = 1)
}
