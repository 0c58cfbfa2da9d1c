# Writes the R files of this folder, and census.sqlite with the sqlite3 command. All are synthetic.
library(haven)
library(bit64)

plain <- data.frame(household_id = 4:1, district = c("Páfos", "Páfos", "Λεμεσός", "Λεμεσός"),
                    residents = c(1, 2, 3, 4))
for (packing in c("gzip", "bzip2", "xz")) saveRDS(plain, paste0(packing, ".rds"), compress = packing)
saveRDS(plain, "unpacked.rds", compress = FALSE)
saveRDS(plain, "version2.rds", version = 2)
saveRDS(plain, "ascii.rds", ascii = TRUE)
saveRDS(plain[0, ], "no_rows.rds")
saveRDS(tibble::as_tibble(plain), "tibble.rds")
saveRDS(data.table::data.table(plain, key = "household_id"), "data_table.rds")
saveRDS(list(plain), "list.rds")
other <- transform(plain, residents = 1)
twice <- function(x) 2 * x
save(plain, other, twice, file = "two.RData")
save(plain, twice, file = "one.rda")

# Each column is one way to hold an id, a district or a count.
kinds <- plain
kinds$id_long <- as.integer64(c("9007199254740993", "9007199254740992", "7", "-1"))
kinds$id_deferred <- as.character(c(100000, 2, 3, 4))
kinds$id_factor <- factor(c(100000, 2, 3, 4))
kinds$id_sorted <- sort(c(100000, 2, 3, 4))
kinds$id_date <- as.Date("2021-10-01") + 0:3
kinds$id_na <- c("a", NA, "c", "d")
kinds$d_factor <- factor(plain$district, levels = c("unused", "Λεμεσός", "Páfos"))
kinds$d_latin1 <- c(iconv("Páfos", "UTF-8", "latin1"), plain$district[-1])
kinds$d_labelled <- labelled(c(7, 7, 5, 5), c("Λεμεσός" = 5, "Páfos" = 7, none = tagged_na("a")))
kinds$d_unmarked <- iconv(c("Πάφος", "Πάφος", "Λεμεσός", "Λεμεσός"), "UTF-8", "cp1253")
kinds$n_factor <- factor(c(1, 2, 3, 4), levels = 4:1)
kinds$n_long <- as.integer64(1:4)
kinds$na_integer <- c(1L, NA, 3L, 4L)
kinds$na_double <- c(1, NA, 3, 4) + 0
kinds$na_long <- as.integer64(c(1, NA, 3, 4))
kinds$na_text <- c("1", NA, "3", "4")
kinds$na_deferred <- as.character(c(1L, NA, 3L, 4L))
kinds$na_factor <- factor(c(1, NA, 3, 4))
kinds$na_level <- addNA(factor(c(1, NA, 3, 4)))
kinds$na_tagged <- labelled(c(1, tagged_na("r"), 3, 4), c(refused = tagged_na("r")))
kinds$na_declared <- labelled_spss(c(1, 9, 3, 4), c(refused = 9), na_values = 9)
kinds$na_range <- labelled_spss(c(1L, 9L, 3L, 4L), na_range = c(8, Inf))
kinds$bad_nan <- c(1, NaN, 3, 4)
kinds$bad_date <- as.Date("1970-01-02") + 0:3
kinds$bad_time <- as.POSIXct(1:4, origin = "1970-01-01", tz = "UTC")
kinds$bad_logical <- c(TRUE, NA, TRUE, FALSE)
kinds$bad_list <- list(1, 2, 3, 4)
kinds$bad_matrix <- matrix(1:8, 4)
saveRDS(kinds, "kinds.rds")

# The command's .import stores everything as text.
csv <- tempfile()
write.csv(plain, csv, row.names = FALSE)
unlink("census.sqlite")
system2("sqlite3", c("census.sqlite", shQuote(c(
  "PRAGMA page_size = 512", "PRAGMA encoding = 'UTF-16le'", "PRAGMA journal_mode = WAL",
  paste(".import --csv", csv, "census")
))))

# Labels as foreign keeps them, and a workspace with a model.
pes <- data.frame(household_id = 1:4, district = "A", residents = c(2, 2, 9, 2))
old <- pes; attr(old$residents, "value.labels") <- c("Don't know" = 9); saveRDS(old, "value_labels.rds")
dta <- structure(pes, val.labels = c("", "", "size"), label.table = list(size = c("Don't know" = 9L))); saveRDS(dta, "label_table.rds")
model <- glm(residents ~ household_id, data = pes, family = poisson); save(pes, model, file = "with_model.RData", compress = "xz")
named <- structure(pes, val.labels = c("", "residents_lbl"), label.table = list(residents_lbl = c("Don't know" = 9L))); saveRDS(named, "label_table_named.rds")
