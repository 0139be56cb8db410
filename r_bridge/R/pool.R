# Fits to several imputations, pooled. The result keeps them, as each reads new rows its own way.

is_pooled <- function(fit) !is.null(fit$imputations)

# R computes `fits` only here, so their warnings can be gathered too.
rc_pool <- function(fits) {
  pooled <- once_each(pool_fits(fits))
  if (is_pooled(pooled)) pooled$call <- match.call()
  pooled
}

# Give our warnings at the end. Ones that differ only in counts are one.
once_each <- function(code) {
  held <- list()
  on.exit(for (each in held) warning(each))
  withCallingHandlers(code, rcstat_warning = function(each) {
    held[[gsub("(?<![\\w'])\\d[\\d.,]*", "", conditionMessage(each), perl = TRUE)]] <<- each
    invokeRestart("muffleWarning")
  })
}

pool_fits <- function(fits) {
  if (inherits(fits, "mira")) fits <- fits$analyses
  if (has_arms(fits) || (is.list(fits) && any(vapply(fits, has_arms, TRUE)))) {
    refuse("rc_pool takes one arm against the control: pass lapply(fits, `[[`, arm), for each arm.")
  }
  if (!is.list(fits) || !length(fits) || !all(vapply(fits, inherits, TRUE, "rcstat_fit"))) {
    refuse("fits must be a list of fits, one an imputation, or with(imp, rc_fit(...)) from mice.")
  }
  fits <- unname(fits)
  first <- fits[[1]]
  members <- lapply(fits, function(each) {
    list(saved = each$saved, arm = each$arm_place, table = each$training$table)
  })
  pooled <- new_fit(request("pool", members = members, codings = factor_codings(first$sides$terms)))
  if (differ(fits, function(each) each$training$table$columns[[each$treatment]])) {
    refuse(
      "The fits' arms differ from row to row, or some are loaded and others not. Keep the rows in ",
      "one order in every imputation, and do not impute the treatment."
    )
  }
  if (is.null(first$sides)) {
    return(pooled)
  }
  if (differ(fits, function(each) attr(each$terms, "predvars"))) {
    caution(
      "Some terms learned their knots or scales from each imputation, so their slopes differ a ",
      "little in meaning. To read the slopes, write fixed ones.",
      kind = "DataWarning"
    )
  }
  shared <- intersect(c("arms", parts_from_r), names(first))
  pooled[shared] <- first[shared]
  pooled$imputations <- fits
  again <- function(each) list(training = each$training, arm = each$arm_place)
  pooled$training <- list(imputations = lapply(fits, again))
  pooled
}

differ <- function(fits, read) length(unique(lapply(fits, read))) > 1

# Make a table for each imputation. One will do if they are all the same.
by_imputation <- function(fit, make, ...) {
  tables <- lapply(fit$imputations, make, ...)
  if (length(unique(tables)) == 1) tables[[1]] else list(imputations = tables)
}
