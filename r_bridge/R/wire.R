# Plain data as bytes. The Python module rcstat.r.wire describes the format.

wire_kinds <- c("null", "number", "logical", "text", "raw", "list", "named", "matrix", "table")

write_integers <- function(x) writeBin(as.integer(x), raw(), size = 4, endian = "little")

wire_head <- function(kind, length) write_integers(c(match(kind, wire_kinds) - 1, length))

# One value goes as a scalar unless I() marks it as a vector.
encode <- function(x) {
  if (is.null(x)) {
    return(wire_head("null", 0))
  }
  if (is.raw(x)) {
    return(c(wire_head("raw", length(x)), x))
  }
  if (is.list(x)) {
    named <- !is.null(names(x))
    head <- wire_head(if (named) "named" else "list", length(x))
    return(c(head, if (named) encode(I(names(x))), unlist(lapply(x, encode), use.names = FALSE)))
  }
  if (is.matrix(x)) {
    return(c(wire_head("matrix", nrow(x)), encode(I(as.double(x)))))
  }
  encode_vector(x)
}

encode_vector <- function(x) {
  size <- if (length(x) == 1 && !inherits(x, "AsIs")) -1 else length(x)
  if (is.character(x) || is.factor(x)) {
    x <- as_utf8(as.character(x))
    bytes <- unlist(lapply(x[!is.na(x)], charToRaw))
    sizes <- write_integers(ifelse(is.na(x), -1, nchar(x, "bytes")))
    return(c(wire_head("text", size), sizes, bytes))
  }
  if (!is.numeric(x) && !is.logical(x)) {
    refuse("An argument is a ", class(x)[1], ". Pass a number, text, TRUE or FALSE.")
  }
  numbers <- as.double(x)
  numbers[is.na(numbers)] <- NaN
  head <- wire_head(if (is.logical(x)) "logical" else "number", size)
  c(head, writeBin(numbers, raw(), endian = "little"))
}

# In the C locale R does not know that text is UTF-8, and enc2utf8 would spell out its bytes.
as_utf8 <- function(x) {
  unmarked <- Encoding(x) == "unknown" & validUTF8(x)
  if (any(unmarked)) Encoding(x)[unmarked] <- "UTF-8"
  enc2utf8(x)
}

decode <- function(bytes) {
  stream <- rawConnection(bytes)
  on.exit(close(stream))
  read_value(stream)
}

read_value <- function(stream) {
  integers <- function(n) readBin(stream, "integer", n, size = 4, endian = "little")
  numbers <- function(n) {
    x <- readBin(stream, "double", n, endian = "little")
    replace(x, is.nan(x), NA)
  }
  items <- function(n) lapply(seq_len(n), function(k) read_value(stream))
  named <- function(n) {
    labels <- read_value(stream)
    setNames(items(n), labels)
  }
  text <- function(size) if (size < 0) NA_character_ else rawToChar(readBin(stream, "raw", size))
  head <- integers(2)
  n <- head[2]
  switch(wire_kinds[head[1] + 1],
    null = NULL,
    number = numbers(n),
    logical = as.logical(numbers(n)),
    text = as_utf8(vapply(integers(n), text, "")),
    raw = readBin(stream, "raw", n),
    list = items(n),
    named = named(n),
    matrix = matrix(read_value(stream), n),
    table = list2DF(named(n))
  )
}

# A vector of the user's, with its type spelled out.
plain_column <- function(x, name) {
  if (is.matrix(x) && ncol(x) == 1) x <- x[, 1]
  if (!is.atomic(x) || is.complex(x) || !is.null(dim(x))) {
    refuse("'", name, "' does not hold one number or label in each row. Use a plain column.")
  }
  if (is.factor(x)) {
    x <- factor(x)
    return(list(kind = "factor", values = I(as.double(x)), levels = I(levels(x))))
  }
  if (inherits(x, c("Date", "POSIXt"))) {
    # The time on the column's own clock, so that its hour and its day stay the same.
    clock <- as.POSIXct(format(as.POSIXlt(x), "%Y-%m-%d %H:%M:%OS6"), tz = "UTC")
    return(list(kind = "time", values = I(as.double(clock))))
  }
  kind <- if (is.character(x)) "text" else "number"
  values <- if (is.character(x) || is.logical(x)) as.vector(x) else as.double(x)
  list(kind = kind, values = I(values))
}

plain_table <- function(columns, n) {
  list(n = n, columns = Map(plain_column, columns, names(columns)))
}
