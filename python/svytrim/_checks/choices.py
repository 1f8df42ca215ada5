"""The words that each option accepts. They serve mypy, editors, `check_choice` and the command line."""

from typing import Literal

# Designs
LonelyPsu = Literal["fail", "remove", "certainty", "adjust", "average"]
SuppliedType = Literal["jk1", "jk2", "jkn", "brr", "fay", "bootstrap", "sdr", "other"]
MadeType = Literal["jackknife", "brr", "fay", "bootstrap"]
NoAnswer = Literal["refuse", "keep"]
CalibrationFunction = Literal["linear", "raking", "logit"]

# Methods
Redistribution = Literal["proportional", "equal", "rescale"]
CapRule = Literal["naep", "potter", "exponential", "iqr", "quantile", "mse"]
MseCriterion = Literal["unbiased", "elliott"]
WeightModelForm = Literal["linear", "exponential"]
TrainingFraction = Literal["sqrt", "log", "none"]
PoolingPatterns = Literal["all", "trim"]
PoolingSampler = Literal["metropolis", "product_space"]
SmoothingPrior = Literal["random_walk", "exchangeable", "ar1", "linear", "spline", "laplace"]

# Results
Interval = Literal["calibrated", "directed", "posterior", "replicate"]
MarginContrast = Literal["difference", "ratio"]
PredictionScale = Literal["response", "link"]
CrosstabPercent = Literal["cell", "row", "column"]
DescribePercent = Literal["column", "row"]
FitPlot = Literal["forest", "coefficients", "weights", "cuts", "strata", "path", "trace"]
EstimatesPlot = Literal["dots", "curve"]
