/* Drives the sifting kernel with awkward input, for the address and undefined-behaviour sanitizers to watch. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "sifting.h"

enum { KINDS = 10 };

static double sample(int kind, int at) {
    double noise = rand() / (double)RAND_MAX, odd[] = {NAN, INFINITY, -INFINITY, DBL_MAX, -DBL_MAX, DBL_MIN};
    double values[KINDS] = {0.5,   at % 2,          noise,         noise * 1e-310, (noise - 0.5) * DBL_MAX,
                            NAN,   sin(at / 9.0),   rand() % 3,    odd[rand() % 6], noise < 0.1 ? odd[rand() % 6] : noise};
    return values[kind];
}

int main(void) {
    long found = 0;
    for (int kind = 0; kind < KINDS; kind++)
        for (int round = 0; round <= 1000; round++) {
            int length = round == 1000 ? 100000 : round < 980 ? round % 70 : 512, most = round == 1000 ? 3 : round % 9;
            double *values = malloc(length * sizeof(double)), *imfs = malloc((size_t)length * most * sizeof(double));
            for (int at = 0; at < length; at++)
                values[at] = sample(kind, at);
            int count = decompose(values, length, 10, most, imfs);
            if (count < 0 || count > most)
                return 1;
            found += count;
            free(values);
            free(imfs);
        }
    printf("%ld\n", found);
    return 0;
}
