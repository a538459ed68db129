#ifndef STATIONWATCH_SIFTING_H
#define STATIONWATCH_SIFTING_H

#define SIFTING_LONGEST 10000000

/* Decompose `length` samples of about unit range into at most `most` IMFs of `sifts` sifts each, fastest first.
 * `imfs` has room for most * length values. Returns how many were found, or -1 if there is no memory.
 * Input that is not finite gives IMFs that mean nothing, but is safe. */
int decompose(const double *values, int length, int sifts, int most, double *imfs);

#endif
