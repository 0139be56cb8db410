# Rebuild the extracts from R's survival package: Rscript _rebuild_survival.R, in this folder.
eyes <- survival::retinopathy
extract <- with(eyes, data.frame(
  patient = id, treated = trt, months = futime, blind = status, onset = type, onset_age = age, risk,
  laser, treated_eye = eye
))
write.csv(extract, "retinopathy.csv", row.names = FALSE, quote = FALSE)

extract <- with(survival::rotterdam, data.frame(
  hormones = hormon, days = dtime, died = death, year, age, menopause = meno, size, grade, nodes,
  pgr, er, chemotherapy = chemo
))
write.csv(extract, "rotterdam.csv", row.names = FALSE, quote = FALSE)
