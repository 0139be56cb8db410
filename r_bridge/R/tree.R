# A rule that people can read. A tree carries its file, and its fit unless it was loaded.

is_tree <- function(x) inherits(x, "rcstat_tree")

policy_tree <- function(fit, depth = 2, columns = NULL, budget = NULL, count = NULL,
                        total_cost = NULL, costs = NULL, outcome_value = NULL, min_leaf = NULL) {
  if (is.null(require_fit(fit)$data)) {
    refuse("policy_tree needs the rows of one fit, which a loaded model lacks. Use rc_fit.")
  }
  if (is.null(columns)) columns <- side_variables(fit$terms, fit$data)
  if (inherits(columns, "formula")) columns <- all.vars(columns)
  if (!is.character(columns)) refuse("columns must be the names of some of the data's columns.")
  require_columns(fit$data, columns, "The data")
  require_baseline(fit, columns)
  reply <- ask(
    fit, "policy_tree",
    columns = plain_table(fit$data[fit$rows, columns, drop = FALSE], length(fit$rows)),
    depth = depth, min_leaf = min_leaf, budget = budget, count = count, total_cost = total_cost,
    costs = row_costs(fit, costs, NULL), outcome_value = outcome_value, rows = TRUE
  )
  say_direction(fit, "rule")
  limits <- list(
    budget = budget, count = count, total_cost = total_cost, costs = costs,
    outcome_value = outcome_value
  )
  new_tree(c(reply, list(fit = fit, limits = limits)), fit$arms)
}

# The package policytree has a function of the same name.
rc_policy_tree <- policy_tree

new_tree <- function(parts, arms = unlist(parts$arms)) {
  parts$arms <- arms
  parts$columns <- unlist(parts$columns)
  parts$value <- as_table(with_row_names(parts$value))
  structure(parts, class = "rcstat_tree")
}

require_only <- function(call, allowed) {
  other <- setdiff(names(call), c("", "fit", allowed))
  if (length(other)) refuse("A tree takes no ", other[1], ". Its limits are set by policy_tree.")
}

tree_arms <- function(tree, newdata, unseen) {
  fit <- tree[["fit"]]
  if (is.null(newdata) && is.null(fit)) refuse("A loaded tree has no rows. Pass newdata.")
  rows <- if (is.null(newdata)) fit$data[fit$rows, , drop = FALSE] else as_rows(newdata)
  table <- plain_table(rows[intersect(tree$columns, names(rows))], nrow(rows))
  places <- request("tree", saved = tree$saved_tree, newdata = table, unseen = unseen)
  tree$arms[by_row(places, fit, newdata)]
}

tree_value <- function(tree, newdata, level) {
  if (is.null(newdata)) {
    if (level != 0.95) refuse("A tree's held-out value is kept at the level 0.95. Leave level out.")
    return(tree$value)
  }
  if (is.null(tree[["fit"]])) {
    refuse("A loaded tree has no model. Give value the fit, newdata and the tree's arms as rule.")
  }
  rule <- tree_arms(tree, newdata, "raise")
  given <- list(tree$fit, newdata, rank_by = "difference", level = level, rule = rule)
  suppressMessages(do.call(value, c(given, tree$limits)))
}

print.rcstat_tree <- function(x, ...) {
  warn_dots(...)
  cat(x$text, "\n", sep = "")
  invisible(x)
}

tidy.rcstat_tree <- function(x, ...) {
  warn_dots(...)
  table <- x$leaves
  names(table)[match(c("rule", "effect"), names(table))] <- c("term", "estimate")
  as_tidy(table)
}

plot.rcstat_tree <- function(x, ...) {
  boxes <- x$boxes
  before <- graphics::par(mar = c(0.5, 0.5, 0.5 + 2.5 * ("main" %in% ...names()), 0.5))
  on.exit(graphics::par(before))
  y <- -boxes$depth
  canvas(range(boxes$x) + c(-0.5, 0.5), range(y) + c(-0.4, 0.3), list(axes = FALSE), ...)
  lines <- strsplit(boxes$lines, "\n", fixed = TRUE)
  texts <- vapply(lines, wrapped, "", 20)
  size <- min(0.85, 0.75 / max(graphics::strwidth(texts)))
  graphics::segments(boxes$parent, y + 1, boxes$x, y, col = "grey40")
  boxed <- function(x, y, text, pad, ...) {
    wide <- (graphics::strwidth(text, cex = size) + pad * graphics::strwidth("m")) / 2
    high <- (graphics::strheight(text, cex = size) + pad * graphics::strheight("M")) / 2
    graphics::rect(x - wide, y - high, x + wide, y + high, ...)
    graphics::text(x, y, text, cex = size)
  }
  answers <- vapply(boxes$answer, wrapped, "", 14)
  boxed(0.45 * boxes$parent + 0.55 * boxes$x, y + 0.55, answers, 0.4, col = "white", border = NA)
  boxed(boxes$x, y, texts, 1.2, col = ifelse(boxes$treats, "grey90", "white"))
  invisible(x$leaves)
}
