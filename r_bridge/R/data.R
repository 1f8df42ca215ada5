#' Occupants in US tow-away crashes, from 1997 to 2002
#'
#' 26,217 front-seat occupants, whose weights are very unequal. The extract has no strata.
#'
#' @format A data frame with these columns.
#'
#' | Column | Holds |
#' |---|---|
#' | `weight` | The sampling weight |
#' | `caseid`, `psu` | The case, and its primary sampling unit: the first field of `caseid` |
#' | `dead` | `alive` or `dead` |
#' | `injSeverity` | From 0 (no injury) to 4 (killed), with 5 for unknown and 6 for a prior death |
#' | `dvcat` | The speed of the impact, in five bands |
#' | `frontal` | 1 for a frontal impact, and otherwise 0 |
#' | `seatbelt` | `none` or `belted` |
#' | `airbag`, `deploy`, `abcat` | Whether there was an airbag, whether it deployed, and both |
#' | `sex`, `ageOFocc`, `occRole` | The occupant's sex, age and role (`driver` or `pass`) |
#' | `yearacc`, `yearVeh` | The year of the crash, and the vehicle's model year |
#' @source NHTSA's Crashworthiness Data System, as extracted by Meyer and Finney (2005), and
#'   distributed in Maindonald and Braun's package DAAG.
#' @usage data(nass_cds)
#' @examples
#' data(nass_cds)
#' svydesign(~psu, weights = ~weight, data = nass_cds)
"nass_cds"

#' A simulated opt-in poll
#'
#' 1,200 adults, who have no weights yet. Like many real polls, it has too many old people and too
#' many graduates. A few did not give their education.
#'
#' @format A data frame. `id` identifies the respondent. The questions are `vote`, and `approves`,
#'   which is 1 for yes. The other columns can be raked to these percentages of the population.
#'
#' | Column | The population |
#' |---|---|
#' | `sex` | `female` 51, `male` 49 |
#' | `age` | `18-34` 29, `35-54` 33, `55+` 38 |
#' | `education` | `school` 38, `college` 28, `degree` 34 |
#' | `area` | `urban` 30, `suburban` 50, `rural` 20 |
#' @usage data(poll)
#' @examples
#' data(poll)
#' prop.table(table(poll$age))
"poll"
