library(testthat)
library(rcstat)

test_check("rcstat")
