/* Empirical mode decomposition with a fixed number of sifts. It knows nothing of Python.
 *
 * PyEMD is the reference, so the choices are its: cubic envelopes with not-a-knot ends, two extrema mirrored at each
 * edge (Rilling, Flandrin and Goncalves 2003), and its thresholds for a residue that is used up.
 */
#include "sifting.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MIRRORED = 2, MAXIMA = 0, MINIMA = 1 };
static const double LEAST_RANGE = 0.001, LEAST_TOTAL = 0.005;

/* Knots of one envelope. The extrema lie at 0 to count - 1, and their mirror images just outside, from first to last. */
typedef struct {
    int *place;
    double *height;
    int count, first, last;
} Knots;

typedef struct {
    double slope, square, cube;
} Cubic;

typedef struct {
    Knots knots[2];
    Cubic *pieces;
    double *chord, *upper, *inverse_width;
    int *starts; /* 1 at each sample where a new piece begins */
} Work;

static void find_extrema(const double *signal, int length, Knots knots[2]) {
    int maxima = 0, minima = 0;
    /* Without branches, which noise would defeat: every place is written, and kept only if it is an extremum. */
    for (int i = 1; i < length - 1; i++) {
        knots[MAXIMA].place[maxima] = knots[MINIMA].place[minima] = i;
        maxima += (signal[i] > signal[i - 1]) & (signal[i] > signal[i + 1]);
        minima += (signal[i] < signal[i - 1]) & (signal[i] < signal[i + 1]);
    }
    knots[MAXIMA].count = maxima;
    knots[MINIMA].count = minima;
    for (Knots *k = knots; k < knots + 2; k++)
        for (int i = 0; i < k->count; i++)
            k->height[i] = signal[k->place[i]];
}

/* The index of the n-th extremum from an edge. `outward` is -1 at the start and +1 at the end. */
static int nth(const Knots *k, int outward, int n) { return outward < 0 ? n : k->count - 1 - n; }

static void extend(Knots *k, int outward, int place, double height) {
    int at = outward < 0 ? --k->first : ++k->last;
    k->place[at] = place;
    k->height[at] = height;
}

/* Reflect up to `wanted` extrema, after the first `skipped`, about `axis`. Returns whether they reach the edge. */
static int reflect(Knots *k, int outward, int edge, int axis, int skipped, int wanted) {
    for (int n = skipped; n < skipped + wanted && n < k->count; n++)
        extend(k, outward, 2 * axis - k->place[nth(k, outward, n)], k->height[nth(k, outward, n)]);
    return outward * (k->place[outward < 0 ? k->first : k->last] - edge) >= 0;
}

static void forget_images(Knots *k, int outward) {
    if (outward < 0)
        k->first = 0;
    else
        k->last = k->count - 1;
}

/* Mirror about the extremum nearest the edge. If the edge sample lies beyond the next one, it is an extremum itself. */
static void mirror(const double *signal, int edge, int outward, Knots knots[2]) {
    int maximum = knots[MAXIMA].place[nth(&knots[MAXIMA], outward, 0)];
    int minimum = knots[MINIMA].place[nth(&knots[MINIMA], outward, 0)];
    int maximum_is_nearer = outward * (maximum - minimum) > 0;
    Knots *near = &knots[maximum_is_nearer ? MAXIMA : MINIMA], *far = &knots[maximum_is_nearer ? MINIMA : MAXIMA];
    int inside = maximum_is_nearer ? signal[edge] > signal[minimum] : signal[edge] < signal[maximum];
    forget_images(near, outward);
    forget_images(far, outward);
    if (inside) {
        int axis = maximum_is_nearer ? maximum : minimum;
        if (reflect(near, outward, edge, axis, 1, MIRRORED) && reflect(far, outward, edge, axis, 0, MIRRORED))
            return;
        forget_images(near, outward);
        forget_images(far, outward);
    } else {
        extend(far, outward, edge, signal[edge]);
    }
    reflect(near, outward, edge, edge, 0, MIRRORED);
    reflect(far, outward, edge, edge, 0, inside ? MIRRORED : MIRRORED - 1);
}

/* The right side of the not-a-knot condition, from the widths and chords of the two outermost intervals. */
static double end_condition(double outer, double inner, double outer_chord, double inner_chord) {
    return ((3 * outer + 2 * inner) * inner * outer_chord + outer * outer * inner_chord) / (outer + inner);
}

/* The spline's slope at each of n >= 3 knots: a tridiagonal system. Three knots get natural ends. */
static void fit_spline(const int *x, const double *y, int n, Work *work) {
    Cubic *piece = work->pieces;
    double *chord = work->chord, *upper = work->upper, *inverse = work->inverse_width;
    for (int i = 0; i < n - 1; i++) {
        inverse[i] = 1.0 / (x[i + 1] - x[i]);
        chord[i] = (y[i + 1] - y[i]) * inverse[i];
    }
    double outer = x[1] - x[0], inner = x[2] - x[1];
    upper[0] = n == 3 ? 0.5 : (outer + inner) / inner;
    piece[0].slope = n == 3 ? 1.5 * chord[0] : end_condition(outer, inner, chord[0], chord[1]) / inner;
    for (int i = 1; i < n - 1; i++) {
        double before = x[i] - x[i - 1], after = x[i + 1] - x[i];
        double scale = 1 / (2 * (before + after) - after * upper[i - 1]);
        upper[i] = before * scale;
        piece[i].slope = (3 * (after * chord[i - 1] + before * chord[i]) - after * piece[i - 1].slope) * scale;
    }
    outer = x[n - 1] - x[n - 2], inner = x[n - 2] - x[n - 3];
    double lower = n == 3 ? 1 : outer + inner, diagonal = n == 3 ? 2 : inner;
    double right = n == 3 ? 3 * chord[1] : end_condition(outer, inner, chord[n - 2], chord[n - 3]);
    piece[n - 1].slope = (right - lower * piece[n - 2].slope) / (diagonal - lower * upper[n - 2]);
    for (int i = n - 2; i >= 0; i--) {
        piece[i].slope -= upper[i] * piece[i + 1].slope;
        double bend = (piece[i].slope + piece[i + 1].slope - 2 * chord[i]) * inverse[i];
        piece[i].square = (chord[i] - piece[i].slope) * inverse[i] - bend;
        piece[i].cube = bend * inverse[i];
    }
}

static void subtract_half_envelope(double *signal, int length, const Knots *k, Work *work) {
    const int *x = k->place + k->first, n = k->last - k->first + 1;
    const double *y = k->height + k->first;
    fit_spline(x, y, n, work);
    memset(work->starts, 0, (size_t)length * sizeof(int));
    int at = 0;
    for (int i = 1; i < n - 1; i++) {
        if (x[i] <= 0)
            at = i;
        else if (x[i] < length)
            work->starts[x[i]] = 1;
    }
    for (int i = 0; i < length; i++) {
        at += work->starts[i];
        const Cubic *piece = &work->pieces[at];
        double t = i - x[at];
        signal[i] -= 0.5 * (y[at] + t * (piece->slope + t * (piece->square + t * piece->cube)));
    }
}

/* Take the mean of the two envelopes off the signal. Returns 0 if it has too few extrema for that. */
static int sift(double *signal, int length, Work *work) {
    Knots *knots = work->knots;
    find_extrema(signal, length, knots);
    if (!knots[MAXIMA].count || !knots[MINIMA].count || knots[MAXIMA].count + knots[MINIMA].count < 3)
        return 0;
    mirror(signal, 0, -1, knots);
    mirror(signal, length - 1, +1, knots);
    subtract_half_envelope(signal, length, &knots[MAXIMA], work);
    subtract_half_envelope(signal, length, &knots[MINIMA], work);
    return 1;
}

static int is_used_up(const double *residue, int length) {
    double least = residue[0], greatest = residue[0], total = 0;
    for (int i = 0; i < length; i++) {
        least = residue[i] < least ? residue[i] : least;
        greatest = residue[i] > greatest ? residue[i] : greatest;
        total += fabs(residue[i]);
    }
    return greatest - least < LEAST_RANGE || total < LEAST_TOTAL;
}

static int extract(double *residue, int length, int sifts, int most, double *imfs, Work *work) {
    for (int found = 0; found < most; found++) {
        double *imf = memcpy(imfs + (size_t)found * (size_t)length, residue, (size_t)length * sizeof(double));
        for (int round = 0; round < sifts; round++)
            if (!sift(imf, length, work))
                return found;
        for (int i = 0; i < length; i++)
            residue[i] -= imf[i];
        if (is_used_up(residue, length))
            return found + 1;
    }
    return most;
}

int decompose(const double *values, int length, int sifts, int most, double *imfs) {
    if (length < 5 || length > SIFTING_LONGEST || most < 1)
        return 0;
    /* At most every second sample is an extremum of one kind. */
    size_t samples = (size_t)length, room = samples / 2 + 2 * MIRRORED + 1;
    double *reals = malloc((5 * room + samples) * sizeof(double));
    int *places = malloc((2 * room + samples) * sizeof(int));
    Cubic *pieces = malloc(room * sizeof(Cubic));
    int found = -1;
    if (reals && places && pieces) {
        Work work = {
            .knots = {{.place = places + MIRRORED, .height = reals + MIRRORED},
                      {.place = places + room + MIRRORED, .height = reals + room + MIRRORED}},
            .pieces = pieces,
            .chord = reals + 2 * room,
            .upper = reals + 3 * room,
            .inverse_width = reals + 4 * room,
            .starts = places + 2 * room,
        };
        found = extract(memcpy(reals + 5 * room, values, samples * sizeof(double)), length, sifts, most, imfs, &work);
    }
    free(reals);
    free(places);
    free(pieces);
    return found;
}
