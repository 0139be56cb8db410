# Slopes that are averaged over models of which terms modify the ratio.

shrink <- function(fit) {
  require_fit(fit)
  reply <- request(
    "shrink",
    saved = fit$saved, training = fit$training, arm = fit$arm_place,
    codings = factor_codings(fit$sides$terms)
  )
  shrunk <- new_fit(reply)
  kept <- intersect(c("arms", parts_from_r), names(fit))
  shrunk[kept] <- unclass(fit)[kept]
  if (!is.null(fit$training)) shrunk$training$shrunk <- TRUE
  shrunk
}

new_shrunk_fit <- function(fit) {
  fit$inclusion <- unlist(fit$inclusion)
  structure(fit, class = c("rcstat_shrunk", "rcstat_fit"))
}

is_shrunk <- function(fit) !is.null(unclass(fit)[["inclusion"]])

# The call alone would give the unshrunk fit.
update_and_shrink <- function(object, ...) {
  refit <- NextMethod()
  if (!is_shrunk(object)) refit else if (is.call(refit)) call("shrink", refit) else shrink(refit)
}
