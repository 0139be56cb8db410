# Write the R package's vignette and help pages as Markdown. The arguments are two folders: the
# package's source, and that for the pages.

source_folder <- normalizePath(commandArgs(TRUE)[1])
setwd(commandArgs(TRUE)[2])

knitr::opts_chunk$set(fig.path = "images/example-r-", fig.cap = "The plot that this code draws")
knitr::opts_chunk$set(error = FALSE, dpi = 100)
knitr::knit(file.path(source_folder, "vignettes", "rcstat.Rmd"), "example-r.md", quiet = TRUE)

files <- list.files(file.path(source_folder, "man"), full.names = TRUE)
files <- files[order(basename(files) != "rc_install.Rd", basename(files) != "rc_fit.Rd")]
topics <- sub("[.]Rd$", "", basename(files))

help_page <- function(file, topic) {
  html <- paste(capture.output(tools::Rd2HTML(file)), collapse = "\n")
  title <- sub("(?s).*<h2>(.*?)</h2>.*", "\\1", html, perl = TRUE)
  body <- sub("(?s).*?</h2>(.*?)(</main>|</div>\\s*</body>|</body>).*", "\\1", html, perl = TRUE)
  body <- gsub("<(/?)h3>", "<\\1h4>", body)
  paste0("## ", topic, "\n\n**", title, "**\n\n<div>", body, "</div>\n")
}

pages <- c("# R reference\n\nThe R package's help pages.\n", unlist(Map(help_page, files, topics)))
writeLines(pages, "reference-r.md")
