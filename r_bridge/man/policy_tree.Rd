\name{policy_tree}
\alias{policy_tree}
\alias{rc_policy_tree}
\alias{to_sql}
\title{A rule that people can read, and SQL to deploy}
\description{
\code{policy_tree} finds a rule of a few questions, with round thresholds and whole levels.
\code{rc_policy_tree} is the same, under a name that no other package has. \code{to_sql} writes a
tree's arm, or a fit's prediction, as one expression of standard SQL over the data's own columns.
}
\usage{
policy_tree(fit, depth = 2, columns = NULL, budget = NULL, count = NULL,
            total_cost = NULL, costs = NULL, outcome_value = NULL, min_leaf = NULL)
rc_policy_tree(fit, depth = 2, columns = NULL, budget = NULL, count = NULL,
               total_cost = NULL, costs = NULL, outcome_value = NULL, min_leaf = NULL)
to_sql(fit, which = "log_ratio")
}
\arguments{
\item{fit}{A fit. \code{to_sql} also takes a tree.}
\item{depth}{The most questions that a row is asked: 1, 2 or 3.}
\item{columns}{The columns that it may ask about: their names, or a one-sided formula. The default is
  those of the model's terms.}
\item{budget, count, total_cost, costs, outcome_value}{As for \code{\link{recommend}}. The tree keeps
  within the limit on the training rows.}
\item{min_leaf}{The fewest rows in a leaf. The default is 1\% of them, and at least 20.}
\item{which}{The scale, as for \code{\link{predict.rcstat_fit}}.}
}
\value{
A tree prints as sentences, and has its \code{leaves}: each one's rule, rows, arm and effect. It answers
to \code{plot}, \code{tidy}, \code{\link{recommend}}, \code{\link{value}} and \code{\link{rc_save}}. Its
value is held out, with the tree grown again without each fold, and stands beside the full model's.

\code{to_sql} gives text, with one expression for each of several arms. It is NULL in the database
where a value is missing or a level is new.
}
