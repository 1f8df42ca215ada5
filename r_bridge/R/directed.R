# A stored fit's directed intervals, at any level and without Python. The formulas are those of
# _inference/directed.py, and a test holds the two together.

# `own` has the weighted estimate, its std_error and df, and the anchors' gap and correlation.
directed_limits <- function(own, level) {
  furthest <- function(gap, rho, df) furthest_pivot(gap, rho, df, 1 - level)
  below <- mapply(furthest, own$gap, own$correlation, own$df)
  above <- mapply(furthest, -own$gap, own$correlation, own$df)
  own$estimate + own$std_error * cbind(-below, above)
}

# The upper tail begins to reject where its area is alpha times its share of alpha.
furthest_pivot <- function(gap, rho, df, alpha) {
  pivot <- function(share) stats::qt(alpha * share, df, lower.tail = FALSE)
  excess <- function(share) {
    u <- gap + rho * pivot(share)
    up <- exp(-(u - 2 * rho)^2 / (4 - 2 * rho^2))
    down <- exp(-(u + 2 * rho)^2 / (4 - 2 * rho^2))
    share - (up + 0.1) / (up + down + 0.2)
  }
  if (is.unsorted(excess(1:99 / 100) >= 0)) {
    abort(
      "At the level ", 1 - alpha, ", the values that the directed test accepts are no single ",
      "interval. Use a level nearer to 0.95, or fit the model without interval =."
    )
  }
  pivot(stats::uniroot(excess, c(0.01, 0.99), tol = 1e-13)$root)
}
