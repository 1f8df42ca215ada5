"""The works that a methods section may cite."""

# By their authors and year, as the text gives them.
_WORKS = {
    ("Bell and McCaffrey", 2002): (
        "Bell RM, McCaffrey DF",
        "Bias reduction in standard errors for linear regression with multi-stage samples. Survey "
        "Methodology 28, 169-181",
    ),
    ("Binder", 1983): (
        "Binder DA",
        "On the variances of asymptotically normal estimators from complex surveys. International "
        "Statistical Review 51, 279-292",
    ),
    ("Deming and Stephan", 1940): (
        "Deming WE, Stephan FF",
        "On a least squares adjustment of a sampled frequency table when the expected marginal totals "
        "are known. Annals of Mathematical Statistics 11, 427-444",
    ),
    ("Deville and Särndal", 1992): (
        "Deville JC, Särndal CE",
        "Calibration estimators in survey sampling. Journal of the American Statistical Association 87, "
        "376-382",
    ),
    ("Elliott", 2008): (
        "Elliott MR",
        "Model averaging methods for weight trimming. Journal of Official Statistics 24, 517-540",
    ),
    ("Graubard and Korn", 1999): (
        "Graubard BI, Korn EL",
        "Predictive margins with survey data. Biometrics 55, 652-659",
    ),
    ("Korn and Graubard", 1998): (
        "Korn EL, Graubard BI",
        "Confidence intervals for proportions with small expected number of positive counts estimated "
        "from survey data. Survey Methodology 24, 193-201",
    ),
    ("Rao and Scott", 1984): (
        "Rao JNK, Scott AJ",
        "On chi-squared tests for multiway contingency tables with cell proportions estimated from "
        "survey data. Annals of Statistics 12, 46-60",
    ),
    ("Rubin", 1987): (
        "Rubin DB",
        "Multiple Imputation for Nonresponse in Surveys. New York: Wiley",
    ),
    ("Woodruff", 1952): (
        "Woodruff RS",
        "Confidence intervals for medians and other position measures. Journal of the American "
        "Statistical Association 47, 635-646",
    ),
    ("Xia and Elliott", 2016): (
        "Xia X, Elliott MR",
        "Weight smoothing for generalized linear models using a Laplace prior. Journal of Official "
        "Statistics 32, 507-539",
    ),
}


def cited_in(text: str) -> list[str]:
    return [
        f"{authors} ({year}). {work}."
        for (name, year), (authors, work) in _WORKS.items()
        if f"{name} {year}" in text or f"{name} ({year})" in text
    ]
