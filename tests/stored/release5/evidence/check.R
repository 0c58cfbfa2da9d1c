# Work out each assertion's risk again, in base R, from the tables of an evidence folder.
#
#     Rscript check.R [FOLDER]
#
# The formulas are those of the manual's page "The tests and their proofs", whose sections the
# comments name. It exits with 0 if all risks agree with the report's to six digits, with 1 if
# one differs, and with 2 for an audit that it does not cover.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- c(commandArgs(TRUE), dirname(gsub("~+~", " ", script, fixed = TRUE)), ".")[1]
table_of <- function(name) {
  lines <- sub("^\ufeff", "", readLines(file.path(folder, name), encoding = "UTF-8"))
  rows <- read.csv(text = lines, colClasses = "character", na.strings = "", encoding = "UTF-8")
  figures <- setdiff(names(rows), c("name", "value", "district", "stratum", "outcome"))
  rows[figures] <- lapply(rows[figures], function(x) as.numeric(sub("true", 1, sub("false", 0, x))))
  rows
}
settings <- with(table_of("settings.csv"), setNames(as.list(value), name))
if (!settings$test %in% c("sequential test", "one-shot test")) {
  cat("This script does not cover the audit's test:", settings$test, "\n")
  quit(status = 2)
}
gmax <- as.numeric(settings$gmax)
by_area <- settings$design == "cluster"
cap <- if (settings$cap_areas == "true") 1 else as.numeric(settings$area_cap)
districts <- table_of("districts.csv")
frame <- table_of(if (by_area) "areas.csv" else "households.csv")
drawn <- table_of("drawn.csv")
assertions <- table_of("assertions.csv")
weights <- table_of("weights.csv")
bets <- table_of("bets.csv")

# How far each unit's count can fall and rise: "Capped areas".
if (!by_area) frame$census <- pmin(frame$census, gmax)
share <- if (is.na(cap)) as.numeric(settings$max_area_error) * (1 + 1e-12) else cap
rise <- function(G) if (by_area) pmax(share * G, gmax) else gmax - G
fall <- function(G) if (by_area) pmin(G, rise(G)) else G
# A full PES counts these units again. It finds nobody in those outside the frame.
measured <- frame$in_frame == 1 | settings$unlisted_areas == "empty"
outside <- frame$in_frame == 0 & measured

# "The sequential test", with "The test supermartingale". Returns log(1 / risk).
sequential <- function(claim) {
  w <- claim$drawn
  e <- w * (drawn$census - ifelse(w > 0, drawn$low, drawn$high))
  N <- sum(frame$count)
  if (claim$M > sum(frame$count * claim$b)) return(Inf)
  if (length(e) == N) return(if (claim$M > max(sum(e), 0)) Inf else 0)
  if (min(claim$M, claim$M - claim$outside) <= 0) return(0)
  Z <- gmax * claim$largest
  A <- (Z - e) / (2 * (Z - claim$M / N))
  guess <- Z / (2 * (Z - claim$M / N))
  if (sum(A) > N / 2 * (1 + 1e-9)) return(Inf)
  mu <- (N / 2 - (cumsum(A) - A)) / (N - seq_along(A) + 1)
  eta <- pmax(guess, mu + 1e-12)
  U <- cummax(pmax(guess * (1 + as.numeric(settings$delta)), eta + 1e-12))
  max(0, cumsum(log1p((ifelse(mu > 1e-9, A / mu, 1) - 1) * (eta - mu) / (U - mu))))
}

# "The one-shot test" and "Rounds", with all that the PES measures multiplied by `scale`.
one_shot <- function(claim, level) {
  scale <- 1 - level / 100
  G <- drawn$census
  w <- claim$drawn
  # "What is known of a unit": each counts at the end that is worse for the claim.
  held <- if (is.na(cap)) rep(settings$broken == "false", length(G)) else drawn$probability < 1 | drawn$round > 1
  least <- ifelse(held, G - fall(G), 0)
  most <- ifelse(held, G + rise(G), 1e15)
  own <- ifelse(drawn$outcome == "unreached", 1, scale)
  low <- ifelse(is.na(drawn$low), pmin(least, own * drawn$figure, na.rm = TRUE), own * drawn$low)
  high <- ifelse(is.na(drawn$high), pmax(most, own * drawn$figure, na.rm = TRUE), own * drawn$high)
  e <- w * (G - pmin(pmax(ifelse(w > 0, low, high), least), most))
  cut <- abs(w) * pmax(ifelse(w > 0, least - low, high - most), 0) * !is.na(cap)
  reported <- claim$measured + scale * (claim$M - claim$measured)
  log_E <- sapply(seq_along(grep("^probability_", names(frame))), function(round) {
    now <- drawn$round == round
    before <- drawn$round < round
    sampled <- now & drawn$probability < 1
    pi <- frame[[paste0("probability_", round)]]
    left <- (frame$count - tabulate(drawn$kind[before], nrow(frame))) * frame$in_frame * (pi < 1)
    M <- reported - claim$outside - sum((e + cut)[before]) - sum(e[now & !sampled])
    C <- sum((cut / drawn$probability)[now])
    lambdas <- bets$bet[bets$assertion == claim$number & bets$level == level & bets$round == round]
    mixture <- function(e, C) {
      logs <- log(c(0.9, 0.05, 0.03, 0.02)) + sapply(lambdas / c(1, 2, 4, 8), function(lambda) {
        X <- sum(left * pmax(0, claim$b - 0.99 * pi / lambda))
        lambda * (M - X - C) + sum(log1p(-pmin(0.99, lambda * e / drawn$probability[sampled])))
      })
      max(logs) + log(sum(exp(logs - max(logs))))
    }
    takes_part <- any(now) && M > 0 && (round == 1 || mixture(0, 0) > 0)
    found <- if (M - C > sum(left * claim$b)) Inf else if (takes_part) mixture(e[sampled], C) else 0
    if (M > C && reported > 0) found else min(found, 0)
  })
  max(0, cumsum(log_E))
}

# "The median centre": log F of each level.
votes <- subset(drawn, round == 1 & probability < 1 & census > gmax & !(outcome == "unreached" & !is.na(high)))
log_F <- sapply(setNames(nm = seq(-10, 50, 2)), function(u) {
  above <- sum(votes$low * (100 - u - 1) > 100 * votes$census, na.rm = TRUE)
  not_above <- sum(votes$high * (100 - u + 1) <= 100 * votes$census, na.rm = TRUE)
  A <- c(if (u < 50) above, if (u > -10) not_above)
  logs <- outer(A, c(0.1, 0.2, 0.4, 0.8), function(A, s) A * log1p(s) + (nrow(votes) - A) * log1p(-s))
  max(logs) + log(sum(exp(logs - max(logs))) / 8)
})
if (!any(frame$in_frame == 1 & frame$probability_1 < 1 & frame$census > gmax)) log_F <- c("0" = -Inf)
at_every_level <- function(claim) {
  min(mapply(as.numeric(names(log_F)), pmax(log(0.05) + log_F, 0), FUN = function(level, ruled_out) {
    tested <- exp(-ruled_out) > min(1e-6, as.numeric(settings$risk_limit))
    if (claim$M <= 0) 0 else max(log(0.95) + if (tested) one_shot(claim, level) else 0, ruled_out)
  }))
}

assertions$here <- vapply(seq_len(nrow(assertions)), FUN.VALUE = 0, function(number) {
  terms <- weights[weights$assertion == number, ]
  on <- function(rows) c(terms$weight, 0)[match(rows$district, terms$district, nrow(terms) + 1)]
  parts <- c(on(districts) * (districts$population + districts$constant), assertions$constant[number])
  w <- on(frame)
  claim <- list(
    number = number, drawn = on(drawn), largest = max(abs(terms$weight)),
    M = sum(parts) - 1e-14 * sum(abs(parts)), # so that a tie never passes
    b = abs(w) * ifelse(w > 0, fall(frame$census), rise(frame$census)),
    measured = sum((w * frame$count * frame$census)[measured]),
    outside = sum((w * frame$count * frame$census)[outside])
  )
  evidence <- if (settings$test == "sequential test") sequential(claim)
  else if (settings$cap_centre == "median" && settings$complete == "false") at_every_level(claim)
  else one_shot(claim, 0)
  # "One outcome": a confirmation is withdrawn where the same sample refutes the assertion.
  if (assertions$withdrawn[number] == 1) 1 else exp(-evidence)
})

differs <- with(assertions, !(abs(here - risk) <= 1e-6 * risk + 1e-300))
with(assertions, cat(sprintf("%14s %14s  %s\n", c("Report", signif(risk, 7)), c("This script", signif(here, 7)),
  c("Assertion", paste0(name, ifelse(differs, "  DIFFERS", "")))), sep = ""))
cat(sum(!differs), "of", length(differs), "risks agree to six digits.\n")
quit(status = as.integer(any(differs)))
