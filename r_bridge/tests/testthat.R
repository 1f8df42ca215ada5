library(testthat)
library(svytrim)

test_check("svytrim")
